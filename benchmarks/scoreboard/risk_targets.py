"""Equal weights scaled to a limit on their forecast ES, and the ES that followed."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import tailcast
from benchmarks.findings import Finding, at_most, fact
from benchmarks.scoreboard import strategies
from benchmarks.scoreboard.universes import UNIVERSES, data_folder
from tailcast.models.market.returns import Returns
from tailcast.models.study import Study

LIMIT, CRISES = 0.015, (2008, 2020)
CALENDARS = {"daily": 1, "weekly": 5}


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    if folder := data_folder(study):
        yield from targets(play(folder, "reporting"))


def play(folder: Path, half: str) -> pd.DataFrame:
    """Score one half, and print its tables."""
    rows = [
        {"universe": universe.name, **row}
        for universe in UNIVERSES
        if universe.half == half
        for calendar in CALENDARS
        for row in _score(universe.read(folder), calendar)
    ]
    found = pd.DataFrame(rows)
    spans = found.columns.difference(["universe", "entrant"])
    tables = {f"ES over its limit, {span}": strategies.by_universe(found, span) for span in spans}
    strategies.print_tables(tables, half)
    return found


def targets(reported: pd.DataFrame) -> Iterator[Finding]:
    misses = (strategies.by_universe(reported, "all years") - 1).abs()
    for entrant, by_universe in misses.items():
        subject, detail = f"A risk target's largest miss: {entrant}", f"on {by_universe.idxmax()}"
        if entrant == "adaptive, daily":
            yield at_most(subject, by_universe.max(), 0.1, detail)
        else:
            yield fact(subject, f"{by_universe.max():.3f}", detail)


def _score(returns: Returns, calendar: str) -> Iterator[dict[str, str | float]]:
    study = strategies.common_keys(returns)
    study["rebalance"] = CALENDARS[calendar]
    aim = {"objective": "risk-target", "of": "equal", "level": strategies.LEVEL, "limit": LIMIT}
    scaled = {f"{model}, {calendar}": {"model": model, **aim} for model in study["models"]}
    study["strategies"] = {"equal": {"objective": "equal-weight"}, **scaled}
    with tempfile.TemporaryDirectory() as store:
        earned = tailcast.run(study, store).results["returns"].squeeze("window")
    for entrant in scaled:
        daily = earned.sel(strategy=entrant).to_series().dropna()
        spans = {"all years": daily} | {
            str(year): daily[daily.index.year == year] for year in CRISES
        }
        whole = {span: days for span, days in spans.items() if len(days) > 200}
        ratios = {span: strategies.realized_cvar(days) / LIMIT for span, days in whole.items()}
        yield {"entrant": entrant, **ratios}
