"""An update's bulletin as a headline and tables, for the terminal and the Prefect UI."""

from collections import defaultdict

from tailcast.report.markdown import document
from tailcast.report.table import Table, percent, show
from tailcast.storage.bulletins import Bulletin

_SMALLEST_SHOWN = 5e-5
_MOST_EXCEEDANCES = 100


def headline(bulletin: Bulletin, fresh: bool) -> str:
    """`fresh` is whether the bulletin has anything that no earlier one had."""
    if not fresh:
        return f"Nothing new: run {bulletin.run} already covers the prices to {bulletin.as_of}."
    days = bulletin.new_days
    changes = [
        *[f"{days:,} new day{'s' * (days != 1)}"] * bool(days),
        *["revised history"] * bool(bulletin.revisions),
        *["changed settings"] * bulletin.study_changed,
    ]
    since = f" Since run {bulletin.since}: {', '.join(changes)}." if changes else ""
    return f"Run {bulletin.run} covers the prices to {bulletin.as_of}.{since}"


def bulletin_tables(bulletin: Bulletin) -> list[Table]:
    tables = (_weights(bulletin), _risk(bulletin), _exceedances(bulletin), _revisions(bulletin))
    return [table for table in tables if table.rows]


def bulletin_markdown(bulletin: Bulletin, fresh: bool) -> str:
    alerts = [f"Alert: {alert.message}" for alert in bulletin.alerts]
    title = f"{bulletin.study} after the close of {bulletin.as_of}"
    return document(title, [headline(bulletin, fresh), *alerts], bulletin_tables(bulletin))


def _weights(bulletin: Bulletin) -> Table:
    rows = [
        [
            row["strategy"],
            str(row["window"]),
            row["asset"],
            show(row["weight"], "z.2%"),
            show(row["trade"], "+.2%") if abs(row["trade"] or 0) >= _SMALLEST_SHOWN else "",
        ]
        for row in bulletin.weights
        if max(abs(row["weight"]), abs(row["trade"] or 0)) >= _SMALLEST_SHOWN
    ]
    note = (
        f"Shares of wealth to hold after the close of {bulletin.as_of}. A trade is the change from "
        "the drifted weight, had every earlier trade been made; between rebalancings there is "
        "none. Assets not held are left out."
    )
    columns = ["Strategy", "Window", "Asset", "Weight", "Trade"]
    return Table("weights", "Weights and trades", note, columns, rows, labels=3)


def _risk(bulletin: Bulletin) -> Table:
    by_portfolio = defaultdict(list)
    for row in bulletin.risk:
        by_portfolio[row["portfolio"]].append(
            [
                *(row["portfolio"], row["model"], str(row["window"]), percent(row["level"])),
                *(show(row["var"], ".2%"), show(row["es"], ".2%"), row["light"] or ""),
            ]
        )
    note = (
        "Losses as shares of wealth over the next period, or over the horizon that a portfolio's "
        "name gives. The light is the Basel traffic light of the last 250 periods."
    )
    columns = ["Portfolio", "Model", "Window", "Level", "VaR", "ES", "Light"]
    rows = [row for own in by_portfolio.values() for row in own]
    return Table("risk", "Next VaR and ES", note, columns, rows, labels=2)


def _exceedances(bulletin: Bulletin) -> Table:
    rows = [
        [
            *(row["date"], row["portfolio"], row["model"], str(row["window"])),
            *(percent(row["level"]), *(show(row[name], ".2%") for name in ("loss", "var", "es"))),
        ]
        for row in bulletin.exceedances[-_MOST_EXCEEDANCES:]
    ]
    note = "Days on which the loss exceeded the VaR, and that no earlier update has reported."
    if len(bulletin.exceedances) > len(rows):
        note += f" These are the last {len(rows)} of {len(bulletin.exceedances):,}."
    columns = ["Date", "Portfolio", "Model", "Window", "Level", "Loss", "VaR", "ES"]
    return Table("exceedances", "New exceedances", note, columns, rows, labels=3)


def _revisions(bulletin: Bulletin) -> Table:
    rows = [
        [row["asset"] or "all", row["change"], row["first"], row["last"], f"{row['dates']:,}"]
        for row in bulletin.revisions
    ]
    note = f"The windows that this touches were computed anew. Run {bulletin.since} is intact."
    columns = ["Asset", "Change", "First", "Last", "Dates"]
    return Table("revisions", "Revised history", note, columns, rows, labels=4)
