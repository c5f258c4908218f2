"""Composing an update's bulletin from its run and the run before."""

import json
from collections import defaultdict
from dataclasses import replace
from typing import Any

import pandas as pd

from tailcast.models.evaluation.coverage import ZONES, exceeds
from tailcast.models.study.today import FIGURES
from tailcast.report.sections.answers import best_model
from tailcast.report.sections.today.tables import leading
from tailcast.report.sections.today.words import passed_words
from tailcast.report.table import percent
from tailcast.storage.exports.runs import tidy_table
from tailcast.storage.store.records.bulletins import Alert, Bulletin, Rows
from tailcast.storage.store.records.provenance import describe
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.changes import revisions, settings
from tailcast.tasks.results.orders import orders

BREACH, RED_LIGHT = "tailcast.var.breached", "tailcast.traffic-light.red"
STALE, REVISED = "tailcast.data.stale", "tailcast.data.revised"
LIMIT = "tailcast.limit.passed"

_FORECAST = ["model", "window", "portfolio", "level"]
_LIGHTS = dict(enumerate(ZONES))
_MOST_NAMED = 5


def compose(
    run: RunFolder, baseline: RunFolder | None, quotes: pd.DataFrame, stale: list[str]
) -> Bulletin:
    """With no other run to compare with, only the last day's exceedances count as new."""
    closes = run.prices.index
    earlier = baseline if baseline and baseline.id != run.id else None
    changed = earlier is not None and _settings(earlier) != _settings(run)
    revised = revisions(earlier.prices, run.prices) if earlier else []
    seen = earlier.prices.index[-1] if earlier else closes[-2]
    hits = _new_exceedances(run, seen, earlier if revised and not changed else None)
    last = Bulletin.of(earlier) if earlier else None
    risk, passed = _next_risk(run, last), [Alert(LIMIT, words) for words in passed_words(run.today)]
    weights, pending = orders(RunContext.of(run), quotes, last)
    return Bulletin(
        study=run.name,
        run=run.id,
        as_of=f"{quotes.index[-1]:%Y-%m-%d}",
        since=earlier.id if earlier else None,
        new_days=int((closes > seen).sum()) if earlier else 0,
        study_changed=changed,
        weights=weights,
        orders=pending,
        risk=risk,
        exceedances=hits,
        revisions=revised,
        alerts=[
            *passed,
            *_breaches(hits),
            *_red_lights(risk),
            *_revised(revised),
            *stale_alerts(stale),
        ],
        today={name: _records(table) for name, table in _worth_keeping(run).items()},
    )


def repeat(last: Bulletin, quotes: pd.DataFrame, stale: list[str]) -> Bulletin:
    """The standing weights and forecasts, without the changes that were reported with them.

    Its trades are repeated only on their own evening, not on later ones of the same period.
    """
    later = quotes.index[-1] > pd.Timestamp(last.as_of)
    weights = [{**row, "trade": 0.0} for row in last.weights] if later else last.weights
    standing = replace(last, since=None, new_days=0, study_changed=False, weights=weights)
    return replace(standing, exceedances=[], revisions=[], alerts=stale_alerts(stale))


def stale_alerts(stale: list[str]) -> list[Alert]:
    return [Alert(STALE, " ".join(stale))] if stale else []


def _settings(run: RunFolder) -> dict[str, object]:
    return settings(describe(run.study))


def _worth_keeping(run: RunFolder) -> dict[str, pd.DataFrame]:
    tables, lead = run.today.tables(), best_model(run)
    del tables["risk"]
    return tables | {name: leading(tables[name], lead) for name in ("contributions", "groups")}


def _next_risk(run: RunFolder, last: Bulletin | None) -> Rows:
    """With the Basel light, and the last day's forecasts: the backtest's, or else as published."""
    table = run.today.risk if len(run.today.risk) else tidy_table(run, "next-risk")
    before = pd.DataFrame(last.risk if last else [], columns=[*_FORECAST, *FIGURES])
    table = table.assign(light=None)
    if "statistic" in run.results:
        lights = run.results["statistic"].sel(test="basel-traffic-light", drop=True).to_series()
        table = table.drop(columns="light").join(
            lights.map(_LIGHTS).rename("light"), on=lights.index.names
        )
        before = tidy_table(run, "forecasts").reindex(columns=["date", *_FORECAST, *FIGURES])
        before = before[before["date"] == run.prices.index[-1]]
    before = before.set_index(_FORECAST)[FIGURES].add_suffix("_before")
    return _records(table.join(before, on=_FORECAST) if len(before) else table)


def _new_exceedances(run: RunFolder, seen: pd.Timestamp, unrevised: RunFolder | None) -> Rows:
    """Those after the day `seen`, and earlier ones that the run `unrevised` did not have."""
    hits = _exceedances(run)
    if hits.empty:
        return []
    new = hits.index.get_level_values("date") > seen
    if unrevised:
        new |= ~hits.index.isin(_exceedances(unrevised).index)
    table = hits[new].reset_index().sort_values("date", kind="stable")
    table = table.assign(date=table["date"].dt.strftime("%Y-%m-%d"), loss=-table["realized"])
    money = ["pnl", "var_money"] * ("pnl" in table)
    return _records(table[["date", *_FORECAST, "loss", "var", "es", *money]])


def _exceedances(run: RunFolder) -> pd.DataFrame:
    days = tidy_table(run, "forecasts")
    return days[exceeds(-days["realized"].astype(float), days["var"].astype(float))].set_index(
        [*_FORECAST, "date"]
    )


def _records(table: pd.DataFrame) -> Rows:
    plain = table.astype(object).where(table.notna(), None).to_dict("records")
    return list(json.loads(json.dumps(plain)))


def _breaches(hits: Rows) -> list[Alert]:
    return [
        Alert(BREACH, f"The {percent(level)} VaR was exceeded: {_some(cases)}.", level)
        for level, rows in _by_level(hits).items()
        if (cases := [_breach(row) for row in sorted(rows, key=lambda r: r["var"] - r["loss"])])
    ]


def _breach(row: dict[str, Any]) -> str:
    return (
        f"{row['portfolio']} lost {row['loss']:.2%} on {row['date']} against {row['var']:.2%} "
        f"({row['model']}, window {row['window']})"
    )


def _red_lights(risk: Rows) -> list[Alert]:
    return [
        Alert(RED_LIGHT, f"The traffic light is red at {percent(level)}: {_some(cases)}.", level)
        for level, rows in _by_level([row for row in risk if row["light"] == "red"]).items()
        if (cases := [f"{r['portfolio']} ({r['model']}, window {r['window']})" for r in rows])
    ]


def _revised(rows: Rows) -> list[Alert]:
    cases = [f"{row['asset']} {row['change']} on {row['first']}".strip() for row in rows]
    return [Alert(REVISED, f"History was revised: {_some(cases)}.")] if rows else []


def _by_level(rows: Rows) -> dict[float, Rows]:
    groups = defaultdict(list)
    for row in rows:
        groups[row["level"]].append(row)
    return dict(sorted(groups.items(), reverse=True))


def _some(cases: list[str]) -> str:
    more = len(cases) - _MOST_NAMED
    return "; ".join(cases[:_MOST_NAMED]) + (f"; and {more:,} more" if more > 0 else "")
