"""A whole-sample analysis in the store: one JSON file and its report."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from tailcast.models.events import Event
from tailcast.models.study import Study
from tailcast.storage.exports.analyses import tidy_tables
from tailcast.storage.files import read_json, write_json
from tailcast.storage.store import Store
from tailcast.storage.store.migration import upgrade_analysis
from tailcast.storage.store.records.provenance import begin


@dataclass(frozen=True)
class AnalysisFolder:
    path: Path

    @classmethod
    def create(
        cls,
        store: Store,
        study: Study,
        dates: pd.DatetimeIndex,
        gaps: list[Event],
        findings: dict[str, Any],
    ) -> Self:
        """Store a new analysis, and return its folder.

        `findings` holds the `assets`, `groups`, `joint` fits and `correlations`.
        """
        store.create()
        identifier, manifest = begin(study)
        folder = cls(store.root / "analyses" / identifier)
        span = [f"{date:%Y-%m-%d}" for date in dates[[0, -1]]]
        content = {**manifest, "span": span, "gaps": list(map(asdict, gaps)), **findings}
        write_json(folder.path / "analysis.json", content, indent=None)
        return folder

    @property
    def report_path(self) -> Path:
        return self.path / "report.html"

    @cached_property
    def content(self) -> dict[str, Any]:
        return upgrade_analysis(read_json(self.path / "analysis.json"))

    @cached_property
    def study(self) -> Study:
        return Study.parse(self.content["study"], "read")

    @property
    def assets(self) -> list[dict[str, Any]]:
        return list(self.content["assets"])

    @property
    def groups(self) -> list[dict[str, Any]]:
        return list(self.content["groups"])

    @property
    def horizons(self) -> list[dict[str, Any]]:
        return list(self.content["horizons"])

    def tables(self) -> dict[str, pd.DataFrame]:
        return tidy_tables(self.content)
