"""Composing an update's bulletin from its run and the run before."""

import json
import math
from collections import defaultdict
from dataclasses import replace

import pandas as pd

from tailcast.models.evaluation.coverage import BASEL_DAYS, ZONES, exceeds
from tailcast.models.study.today import FIGURES
from tailcast.report.sections.answers import best_model
from tailcast.report.sections.answers.tomorrow import doubt_words
from tailcast.report.sections.forecasts.next_period import today_of
from tailcast.report.sections.today.tables import leading, loss
from tailcast.report.sections.today.words import exceeded_words
from tailcast.report.table import percent
from tailcast.report.wording import counted, listed, period, quoted
from tailcast.storage.exports.runs import tidy_table
from tailcast.storage.store.records.bulletins import (
    BREACH,
    LIMIT,
    RED_LIGHT,
    REVISED,
    STALE,
    Alert,
    Bulletin,
    Rows,
)
from tailcast.storage.store.records.provenance import describe
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.changes import revisions, settings
from tailcast.tasks.results.orders import orders

_FORECAST = ["model", "window", "portfolio", "level"]
_LIGHTS = dict(enumerate(ZONES))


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
    risk = _next_risk(run, last if seen == closes[-2] else None)
    exceeded, best = [Alert(LIMIT, words) for words in exceeded_words(run.today)], best_model(run)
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
            *exceeded,
            *_breaches(hits),
            *_red_lights(risk),
            *_revised(revised),
            *stale_alerts(stale),
        ],
        today={name: _records(table) for name, table in _worth_keeping(run).items()},
        best={"model": best[0], "window": best[1]} if best else {},
        doubt=doubt_words(run) if best else "",
        period=period(run),
        currency=run.study.data.currency.base if run.study.data.currency else "",
    )


def repeat(last: Bulletin, quotes: pd.DataFrame, stale: list[str]) -> Bulletin:
    """The standing weights, forecasts and exceeded limits, but no change that came with them.

    Its trades are repeated only on their own evening, not on later ones of the same period.
    """
    later = quotes.index[-1] > pd.Timestamp(last.as_of)
    weights = [{**row, "trade": 0.0} for row in last.weights] if later else last.weights
    standing = replace(last, since=None, new_days=0, study_changed=False, weights=weights)
    alerts = [*(alert for alert in last.alerts if alert.event == LIMIT), *stale_alerts(stale)]
    return replace(standing, exceedances=[], revisions=[], alerts=alerts, repeated=True)


def stale_alerts(stale: list[str]) -> list[Alert]:
    return [Alert(STALE, " ".join(stale))] if stale else []


def _settings(run: RunFolder) -> dict[str, object]:
    return settings(describe(run.study))


def _worth_keeping(run: RunFolder) -> dict[str, pd.DataFrame]:
    tables, lead = run.today.tables(), best_model(run)
    del tables["risk"]
    return tables | {name: leading(tables[name], lead) for name in ("contributions", "groups")}


def _next_risk(run: RunFolder, last: Bulletin | None) -> Rows:
    """With the Basel light, and what was forecast at the close before.

    That is the backtest's where it has one, or else from `last`, the bulletin of that close.
    """
    table, columns = today_of(run).risk.assign(light=None), [*_FORECAST, *FIGURES]
    before = last.risk if last else []
    if "statistic" in run.results:
        lights = run.results["statistic"].sel(test="basel-traffic-light", drop=True).to_series()
        table = table.drop(columns="light").join(
            lights.map(_LIGHTS).rename("light"), on=lights.index.names
        )
        periods = tidy_table(run, "verdicts").set_index(_FORECAST)["periods"].clip(upper=BASEL_DAYS)
        table = table.join(periods.where(periods > 0).rename("light_periods"), on=_FORECAST)
        # A longer horizon's forecast is stored under its last day, and was made at its first.
        daily = [case.label for case in run.timeline.cases if case.horizon == 1]
        days = tidy_table(run, "forecasts")
        days = days[(days["date"] == run.prices.index[-1]) & days["portfolio"].isin(daily)]
        before = [*days.to_dict("records"), *before]
    known = pd.DataFrame(before, columns=columns).drop_duplicates(_FORECAST).set_index(_FORECAST)
    return _records(table.join(known.add_suffix("_before"), on=_FORECAST) if before else table)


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
    """An alert must be read in a message, so it counts them and names the worst."""
    alerts = []
    for level, rows in _by_level(hits).items():
        worst = max(rows, key=lambda row: row["loss"] - row["var"])
        lost = loss(worst["loss"], -(worst.get("pnl") or math.nan))
        allowed = loss(worst["var"], worst.get("var_money") or math.nan)
        count = "once:" if len(rows) == 1 else f"{len(rows):,} times. The worst:"
        words = (
            f"The {percent(level)} VaR was exceeded {count} {worst['portfolio']} lost {lost} on "
            f"{worst['date']}, against {allowed} by {worst['model']} (window {worst['window']})."
        )
        alerts.append(Alert(BREACH, words, level))
    return alerts


def _red_lights(risk: Rows) -> list[Alert]:
    alerts = []
    for level, rows in _by_level(risk).items():
        if red := [row["model"] for row in rows if row["light"] == "red"]:
            models = list(map(quoted, dict.fromkeys(red)))
            words = (
                f"The traffic light is red at {percent(level)} for {len(red):,} of "
                f"{counted(len(rows), 'forecast')}, by {listed(models, len(models))}."
            )
            alerts.append(Alert(RED_LIGHT, words, level))
    return alerts


def _revised(rows: Rows) -> list[Alert]:
    if not rows:
        return []
    first = min(rows, key=lambda row: row["first"])
    case = f"{first['asset']} {first['change']} on {first['first']}".strip()
    count = ":" if len(rows) == 1 else f" in {len(rows):,} places. The earliest:"
    return [Alert(REVISED, f"History was revised{count} {case}.")]


def _by_level(rows: Rows) -> dict[float, Rows]:
    groups = defaultdict(list)
    for row in rows:
        groups[row["level"]].append(row)
    return dict(sorted(groups.items(), reverse=True))
