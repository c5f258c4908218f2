"""A whole-sample analysis in the store: one JSON file and its report."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from tailcast.models.events import Event
from tailcast.models.study import Study
from tailcast.storage.files import read_json, write_json
from tailcast.storage.provenance import begin
from tailcast.storage.store import Store

_MODEL = ["volatility", "marginal"]
_FIGURES = ["loglik", "estimated", "aic", "bic", "var_99", "es_99", "ad_mean", "ad_max"]
_COPULA = ["loglik", "estimated", "aic", "bic", "tau", "tail_lower", "tail_upper"]
_VERDICT = ["test", "statistic", "p_value"]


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
        """`findings` holds the `assets`, `groups`, `joint` fits and `correlations`."""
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
        return dict(read_json(self.path / "analysis.json"))

    @cached_property
    def study(self) -> Study:
        return Study.parse(self.content["study"])

    @property
    def assets(self) -> list[dict[str, Any]]:
        return list(self.content["assets"])

    @property
    def groups(self) -> list[dict[str, Any]]:
        return list(self.content["groups"])

    @property
    def horizons(self) -> list[dict[str, Any]]:
        return list(self.content.get("horizons", ()))

    def _portfolio_tables(self) -> dict[str, pd.DataFrame]:
        """No model means the sample, and no asset equal weights."""
        records, assets = self.content.get("risks", ()), [a["asset"] for a in self.assets]
        risks = [(record["model"], *row) for record in records for row in record["risks"]]
        points = [(record["model"], *row) for record in records for row in record["frontiers"]]
        weights = [
            (*row[:3], *held) for row in points for held in zip(assets, row[-1], strict=True)
        ]
        allocations = [
            (record["experiment"], *row[:-1], *held)
            for record in self.horizons
            for row in record["rows"]
            for held in zip(record["assets"], row[-1], strict=True)
        ]
        point = ["model", "measure", "point"]
        return {
            "risks": pd.DataFrame(risks, columns=["model", "asset", "measure", "value"]),
            "frontiers": pd.DataFrame(
                [row[:-1] for row in points], columns=[*point, "mean", "risk", "sample_risk"]
            ),
            "frontier-weights": pd.DataFrame(weights, columns=[*point, "asset", "weight"]),
            "allocations": pd.DataFrame(
                allocations,
                columns=["experiment", "horizon", "level", "var", "es", "asset", "weight"],
            ),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Tidy tables by name. In `tests`, rows with no model are of the returns themselves."""
        statistics, fits, parameters, tests = [], [], [], []
        events = [
            (gap["asset"], gap["kind"], f"{gap['date']}: {gap['detail']}")
            for gap in self.content["gaps"]
        ]
        for record in self.assets:
            asset = record["asset"]
            statistics.append({"asset": asset, **record["statistics"]})
            events += [(asset, *event) for event in record["events"]]
            tests += [
                (asset, "", "", name, *found.values()) for name, found in record["tests"].items()
            ]
            for rank, fit in enumerate(record["fits"], start=1):
                key = (asset, fit["volatility"], fit["marginal"])
                fits.append((*key, rank, *(fit[name] for name in _FIGURES)))
                parameters += [(*key, *item) for item in fit["parameters"].items()]
                tests += [(*key, name, *found.values()) for name, found in fit["tests"].items()]
        copulas, estimates = [], []
        for group in self.groups:
            name = " & ".join(group["assets"])
            events += [(name, kind, detail) for kind, detail in group["events"]]
            for rank, fit in enumerate(group["fits"], start=1):
                test = fit.get("test", {})
                copulas.append(
                    (
                        name,
                        fit["copula"],
                        rank,
                        *(fit[n] for n in _COPULA),
                        *map(test.get, _VERDICT[1:]),
                    )
                )
                estimates += [
                    (name, fit["copula"], n, *e.values()) for n, e in fit["parameters"].items()
                ]
        joint = [(fit["model"], *row) for fit in self.content["joint"] for row in fit["parameters"]]
        events += [
            (fit["model"], kind, detail)
            for fit in self.content["joint"]
            for kind, detail in fit["events"]
        ]
        for record in self.content.get("risks", ()):
            events += [(record["model"], *event) for event in record["events"]]
        for record in self.horizons:
            events += [(record["experiment"], *event) for event in record["events"]]
        return {
            **self._portfolio_tables(),
            "statistics": pd.DataFrame(statistics),
            "fits": pd.DataFrame(fits, columns=["asset", *_MODEL, "rank", *_FIGURES]),
            "parameters": pd.DataFrame(
                parameters, columns=["asset", *_MODEL, "parameter", "value"]
            ),
            "tests": pd.DataFrame(tests, columns=["asset", *_MODEL, *_VERDICT]),
            "correlations": pd.DataFrame(
                self.content["correlations"],
                columns=["asset", "other", "pearson", "spearman", "kendall"],
            ),
            "copulas": pd.DataFrame(
                copulas, columns=["group", "copula", "rank", *_COPULA, *_VERDICT[1:]]
            ),
            "copula-parameters": pd.DataFrame(
                estimates, columns=["group", "copula", "parameter", "value", "error"]
            ),
            "joint-parameters": pd.DataFrame(
                joint, columns=["model", "parameter", "asset", "value", "error"]
            ),
            "events": pd.DataFrame(events, columns=["asset", "kind", "detail"]),
        }
