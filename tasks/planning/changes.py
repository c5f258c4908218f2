"""What is new in the prices since a study last ran: added days, revisions, or nothing for days."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tailcast.models.study import Study
from tailcast.storage.inputs.given.collector import ENDED
from tailcast.storage.inputs.prices.calendar.gaps import quoted
from tailcast.storage.inputs.prices.calendar.periods import spacing
from tailcast.storage.store import NUMERICS_VERSION, Store
from tailcast.storage.store.records.bulletins import Bulletin, Rows, quotes_of
from tailcast.storage.store.records.provenance import describe, has_inputs
from tailcast.storage.store.records.runs import RunFolder, list_runs
from tailcast.tasks.planning.inputs import Inputs

STALE_AFTER = 3
"""Weekdays without a price. Christmas closes some exchanges for three."""
_UNFINISHED_PERIOD = {"daily": 0, "weekly": 5, "monthly": 23, "quarterly": 66, "yearly": 262}


@dataclass(frozen=True)
class History:
    """`baseline` is the run to report changes against, and `current` one that needs no update."""

    baseline: RunFolder | None
    current: RunFolder | None


def last_inputs(study: Study, store: Store) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The prices and the side series behind the study's last bulletin."""
    run = next(filter(Bulletin.of, completed_runs(study, store)), None)
    return (quotes_of(run), run.side) if run else (None, None)


def look_back(inputs: Inputs, store: Store) -> History:
    """The baseline is the last run with a bulletin, so a plain run in between hides no breach."""
    baseline = current = None
    for run in completed_runs(inputs.study, store):
        baseline = baseline or run
        current = current or (run if _is_current(run, inputs) else None)
        if Bulletin.of(run):
            return History(run, current)
    return History(current or baseline, current)


def completed_runs(study: Study, store: Store) -> Iterator[RunFolder]:
    """Newest first."""
    for run in reversed(list_runs(store)):
        if run.name == study.name and not run.sweep and run.outcome["status"] == "completed":
            yield run


def _is_current(run: RunFolder, inputs: Inputs) -> bool:
    # A run without `inputs` predates the next day's weights and forecasts.
    return bool(
        has_inputs(run.manifest, inputs.prices, inputs.side)
        and run.manifest["numerics"] == NUMERICS_VERSION
        and settings(run.manifest["study"]) == settings(describe(inputs.study))
        and (quoted(inputs.prices, run.gaps) == quoted(inputs.prices, inputs.gaps)).all()
    )


def settings(described: dict[str, dict[str, object]]) -> dict[str, object]:
    """A study apart from where its prices are kept, and which cubes."""
    data = {**described["data"], "prices": None}
    if isinstance(factors := data.get("factors"), dict):
        data["factors"] = {**factors, "prices": None}
    return {**described, "keep": None, "data": data}


def revisions(old: pd.DataFrame, new: pd.DataFrame) -> Rows:
    """How the history in `old` differs in `new`: a row for each asset, and for dates as a whole."""
    known = new.loc[: old.index[-1]]
    rows = [
        _revision("", change, dates)
        for change, dates in (
            ("dates removed", old.index.difference(new.index)),
            ("dates inserted", known.index.difference(old.index)),
        )
        if len(dates)
    ]
    rows += [_revision(a, "asset removed", old.index) for a in old.columns.difference(new.columns)]
    rows += [_revision(a, "asset added", new.index) for a in new.columns.difference(old.columns)]
    before, after = old.align(known, join="inner")
    differs = (before != after) & (before.notna() | after.notna())
    for asset in differs.columns[differs.any()]:
        dates = differs.index[differs[asset]]
        was, now = before.at[dates[0], asset], after.at[dates[0], asset]
        rows.append(_revision(asset, f"price changed, first from {was:.10g} to {now:.10g}", dates))
    return rows


def _revision(asset: str, change: str, dates: pd.DatetimeIndex) -> dict[str, object]:
    first, last = (f"{date:%Y-%m-%d}" for date in (dates[0], dates[-1]))
    return {"asset": asset, "change": change, "first": first, "last": last, "dates": len(dates)}


def staleness(inputs: Inputs, allowed: int, today: datetime.date) -> list[str]:
    """A sentence if the prices stop over `allowed` weekdays ago, and for assets or files too."""
    prices = inputs.prices
    last, day = prices.index[-1].date(), datetime.timedelta(days=1)
    missing = int(np.busday_count(last + day, today + day))
    found = []
    if missing > allowed + _UNFINISHED_PERIOD[spacing(prices.index)]:
        found.append(f"The last price is of {last}, {missing:,} weekdays ago.")
    # A gap is filled with the last price, so a feed that has stopped looks flat.
    recent = prices.iloc[-(max(allowed, 1) + 2) :]
    if inputs.valued is not None:  # exchange rates would keep it moving
        recent = inputs.quotes.ffill().reindex(recent.index).where(recent.notna())
    if flat := [asset for asset in recent if (recent[asset] == recent[asset].iloc[0]).all()]:
        found.append(f"No new price since {recent.index[0]:%Y-%m-%d} for {', '.join(flat)}.")
    return found + [f"Out of date: {gap.detail}." for gap in inputs.gaps if gap.kind == ENDED]
