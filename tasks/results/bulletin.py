"""Composing an update's bulletin from its run and the run before."""

import math
from dataclasses import replace

import pandas as pd

from tailcast.models.doubts import Doubt
from tailcast.models.evaluation.coverage import BASEL_DAYS, ZONES, exceeds
from tailcast.models.study.today import FIGURES, Today, doubt_table
from tailcast.report.sections.answers.tomorrow import doubt_words
from tailcast.report.sections.forecasts.next_period import today_of
from tailcast.report.sections.restatement import restatement_words
from tailcast.report.sections.today.tables import leading
from tailcast.report.wording import period
from tailcast.storage.exports.runs import tidy_table
from tailcast.storage.store.records.bulletins import (
    FORECAST,
    REVISED,
    Alert,
    Bulletin,
    Restatement,
    Rows,
    to_rows,
)
from tailcast.storage.store.records.chains import settings
from tailcast.storage.store.records.ledger import BookLines, Ledger
from tailcast.storage.store.records.provenance import describe
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.changes import revisions
from tailcast.tasks.planning.inputs import Inputs
from tailcast.tasks.results.alerts import (
    breach_alerts,
    red_light_alerts,
    revision_alerts,
    standing_alerts,
)
from tailcast.tasks.results.close_before import behind_the_close
from tailcast.tasks.results.orders import orders
from tailcast.tasks.results.restatement import published_risk, restate, risk_at

_LIGHTS = dict(enumerate(ZONES))


def compose(
    run: RunFolder,
    baseline: RunFolder | None,
    inputs: Inputs,
    books: dict[str, BookLines],
) -> tuple[Bulletin, Ledger]:
    """Return a run's bulletin, and the ledger that the next one will be compared with.

    With no other run to compare with, only the last day's exceedances count as new.
    """
    closes = run.prices.index
    earlier = baseline if baseline and baseline.id != run.id else None
    changed = earlier is not None and _settings(earlier) != _settings(run)
    revised = revisions(earlier.prices, run.prices) if earlier else []
    seen = earlier.prices.index[-1] if earlier else closes[-2]
    last = Bulletin.of(earlier) if earlier else None
    restatement, ledger = Restatement(), Ledger(books)
    if earlier:
        restatement, ledger = restate(run, earlier, books, bool(revised), changed)
    placed = orders(RunContext.of(run), inputs.in_base, last, inputs.doubts)
    today = _with_tonights_doubts(run.today, inputs, placed.doubts)
    published = published_risk(earlier, closes[-2]) if earlier and not changed else []
    hits = [
        {**row, "unconfirmed": today.is_doubted(row["portfolio"], "var")}
        for row in _new_exceedances(run, seen, earlier, restatement, published)
    ]
    risk, best = _next_risk(run, earlier), run.best_model
    bulletin = Bulletin(
        study=run.name,
        run=run.id,
        as_of=f"{inputs.quotes.index[-1]:%Y-%m-%d}",
        since=earlier.id if earlier else None,
        new_days=int((closes > seen).sum()) if earlier else 0,
        study_changed=changed,
        weights=placed.weights,
        orders=placed.later,
        last_followed=placed.last_followed,
        risk=risk,
        exceedances=hits,
        revisions=revised,
        alerts=[
            *standing_alerts(today, inputs),
            *breach_alerts(hits),
            *red_light_alerts(risk),
            *revision_alerts(revised),
            *(Alert(REVISED, words) for words in restatement_words(restatement)),
        ],
        today=_worth_keeping(today, best),
        best={"model": best[0], "window": best[1]} if best else {},
        doubt=doubt_words(run) if best else "",
        period=period(run),
        currency=run.study.data.currency.base if run.study.data.currency else "",
        restatement=restatement,
    )
    return bulletin, ledger


def repeat(last: Bulletin, inputs: Inputs) -> Bulletin:
    """Return the standing weights, forecasts, limits and doubts, with no order and no news."""
    today = _with_tonights_doubts(last.tables, inputs, {})
    return replace(
        last,
        since=None,
        new_days=0,
        study_changed=False,
        weights=[{**row, "trade": 0.0} for row in last.weights],
        orders=[],
        exceedances=[],
        revisions=[],
        restatement=Restatement(),
        alerts=standing_alerts(today, inputs),
        today=last.today | {"limits": to_rows(today.limits), "doubts": to_rows(today.doubts)},
        repeated=True,
    )


def _with_tonights_doubts(today: Today, inputs: Inputs, of_orders: dict[str, list[Doubt]]) -> Today:
    """Add the doubts that hold orders back, and judge the age of the prices as of now."""
    date = f"{inputs.prices.index[-1]:%Y-%m-%d}"
    tables = [doubt_table(doubts, f"{name}, orders", date) for name, doubts in of_orders.items()]
    whole = Today.of([*today.tables().items(), *(("doubts", table) for table in tables)])
    return whole.with_old_prices(inputs.old_prices, date)


def _settings(run: RunFolder) -> dict[str, object]:
    return settings(describe(run.study))


def _worth_keeping(today: Today, lead: tuple[str, int] | None) -> dict[str, Rows]:
    tables = today.tables()
    tables |= {name: leading(tables[name], lead) for name in ("contributions", "groups")}
    return {name: to_rows(table) for name, table in tables.items() if name != "risk"}


def _next_risk(run: RunFolder, earlier: RunFolder | None) -> Rows:
    """Return the next period's risk, with the Basel light and the forecast of the close before.

    That forecast is the one that was published, or else the backtest's.
    """
    table, columns = today_of(run).risk.assign(light=None), [*FORECAST, *FIGURES]
    if "statistic" in run.results:
        lights = run.results["statistic"].sel(test="basel-traffic-light", drop=True).to_series()
        table = table.drop(columns="light").join(
            lights.map(_LIGHTS).rename("light"), on=lights.index.names
        )
        periods = tidy_table(run, "verdicts").set_index(FORECAST)["periods"].clip(upper=BASEL_DAYS)
        table = table.join(periods.where(periods > 0).rename("light_periods"), on=FORECAST)
    close = run.prices.index[-2]
    before = published_risk(earlier, close) if earlier else []
    published = {tuple(row[key] for key in FORECAST) for row in before}
    if not published.issuperset(table[FORECAST].itertuples(index=False, name=None)):
        before += risk_at(run, close)  # which may take a fit of its own
    known = pd.DataFrame(before, columns=columns).drop_duplicates(FORECAST).set_index(FORECAST)
    return to_rows(table.join(known.add_suffix("_before"), on=FORECAST) if before else table)


def _new_exceedances(
    run: RunFolder,
    seen: pd.Timestamp,
    earlier: RunFolder | None,
    restatement: Restatement,
    published: Rows,
) -> Rows:
    """List the VaR exceedances that are news to this bulletin.

    They are those after the day `seen`, those that a correction adds, and any of tonight's that the
    `earlier` run did not have.
    `published` are the forecasts for tonight that the last bulletin gave, if it gave any.
    """
    hits = _exceedances(run, published if seen < run.prices.index[-1] else [])
    if hits.empty:
        return []
    dates = hits.index.get_level_values("date")
    new = (dates > seen) | hits.index.isin(
        [
            (*(row[key] for key in FORECAST), pd.Timestamp(row["date"]))
            for row in restatement.days
            if row["breach"] and not row["breach_before"]
        ]
    )
    if earlier:  # a model or a level may have been added since tonight's first bulletin
        new |= (dates == run.prices.index[-1]) & ~hits.index.isin(_exceedances(earlier, []).index)
    table = hits[new].reset_index().sort_values("date", kind="stable")
    table = table.assign(date=table["date"].dt.strftime("%Y-%m-%d"), loss=-table["realized"])
    money = ["pnl", "var_money"] * ("pnl" in table)
    return to_rows(table[["date", *FORECAST, "loss", "var", "es", *money]])


def _exceedances(run: RunFolder, published: Rows) -> pd.DataFrame:
    """Return the run's forecasts whose VaR was exceeded.

    For a model that stands still between refits, tonight's loss is compared with the VaR that was
    `published`.
    """
    days = tidy_table(run, "forecasts").set_index([*FORECAST, "date"])
    daily = {case.label for case in run.timeline.cases if case.horizon == 1}
    standing_still = behind_the_close(run) if published else []
    for row in published:
        tonight = (*(row[key] for key in FORECAST), run.prices.index[-1])
        if tonight[:2] in standing_still and row["portfolio"] in daily and tonight in days.index:
            for name in days.columns.intersection(FIGURES):
                days.loc[tonight, name] = math.nan if row[name] is None else row[name]
    return days[exceeds(-days["realized"].astype(float), days["var"].astype(float))]
