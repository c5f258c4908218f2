"""What an update publishes, as it is kept in its run's folder."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self, TypeAlias

import pandas as pd
import xarray as xr

from tailcast.storage.files import has_dataset, read_json, write_json, write_text
from tailcast.storage.inputs.prices.calendar.gaps import quoted
from tailcast.storage.store.datasets import load_dataset, write_dataset
from tailcast.storage.store.records.runs import RunFolder

Rows: TypeAlias = list[dict[str, Any]]

BREACH, RED_LIGHT = "tailcast.var.breached", "tailcast.traffic-light.red"
STALE, REVISED = "tailcast.data.stale", "tailcast.data.revised"
LIMIT = "tailcast.limit.exceeded"
_QUOTES = "quotes.zarr"


@dataclass(frozen=True)
class Alert:
    """`event` is the name of its Prefect event; `level` is the VaR's, where it concerns one."""

    event: str
    message: str
    level: float | None = None


@dataclass(frozen=True)
class Bulletin:
    """The position after the close of `as_of`, and what has changed since the run `since`.

    `today` has the rows of its limits and stresses, and the contributions by the `best` model and
    window, about which there may be a `doubt`. A `repeated` one only restates an earlier bulletin.
    """

    study: str
    run: str
    as_of: str
    since: str | None
    new_days: int
    study_changed: bool
    weights: Rows
    risk: Rows
    exceedances: Rows
    revisions: Rows
    alerts: list[Alert]
    orders: Rows = field(default_factory=list)
    today: dict[str, Rows] = field(default_factory=dict)
    best: dict[str, Any] = field(default_factory=dict)
    doubt: str = ""
    period: str = "day"
    currency: str = ""
    repeated: bool = False

    def save(self, run: RunFolder, markdown: str, page: str, quotes: pd.DataFrame) -> None:
        """`quotes` are kept for the next update, whose file may have lost their first rows."""
        if not has_dataset(path := run.path / _QUOTES):
            coords = {"date": quotes.index.to_numpy(), "asset": list(quotes.columns)}
            write_dataset(
                path, xr.Dataset({"quotes": (("date", "asset"), quotes.to_numpy())}, coords)
            )
        write_text(run.path / "bulletin.md", markdown)
        write_text(page_of(run.path), page)
        write_json(run.path / "bulletin.json", asdict(self))

    @classmethod
    def of(cls, run: RunFolder) -> Self | None:
        path = run.path / "bulletin.json"
        if not path.exists():
            return None
        content = read_json(path)
        return cls(**{**content, "alerts": [Alert(**alert) for alert in content["alerts"]]})


def page_of(folder: Path) -> Path:
    """In a run's folder. A bulletin of 0.2.0 has none."""
    return folder / "bulletin.html"


def quotes_of(run: RunFolder) -> pd.DataFrame:
    """The prices behind a run's bulletin, before any was filled."""
    if has_dataset(path := run.path / _QUOTES):
        return load_dataset(path)["quotes"].to_pandas()
    return run.prices.where(quoted(run.prices, run.gaps))
