"""An update's bulletin as a headline and tables, for the terminal and the Prefect UI."""

from dataclasses import replace
from typing import Any

from tailcast.report.markdown import document
from tailcast.report.sections.forecasts.next_period import by_portfolio, next_risk_table
from tailcast.report.table import Table, percent, show
from tailcast.storage.store.records.bulletins import Bulletin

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
    tables = (make(bulletin) for make in (_weights, _orders, _risk, _exceedances, _revisions))
    return [table for table in tables if table.rows]


def bulletin_markdown(bulletin: Bulletin, fresh: bool) -> str:
    alerts = [f"Alert: {alert.message}" for alert in bulletin.alerts]
    title = f"{bulletin.study} after the close of {bulletin.as_of}"
    return document(title, [headline(bulletin, fresh), *alerts], bulletin_tables(bulletin))


def _weights(bulletin: Bulletin) -> Table:
    rows = []
    for row in bulletin.weights:
        trading = abs(row["trade"] or 0) >= _SMALLEST_SHOWN
        if trading or abs(row["weight"]) >= _SMALLEST_SHOWN:
            trade = [show(row["trade"], "+.2%"), row.get("due", "now")] if trading else ["", ""]
            rows.append([*_position(row), show(row["weight"], "z.2%"), *trade])
    note = (
        "Shares of wealth to hold once the trades are made: now, at the prices of "
        f"{bulletin.as_of}, or at the study's next close. At that close trade to the weight, as "
        "the trade's size is tonight's estimate. Trades start from the last bulletin's weights, "
        "so they make up for a missed evening. Assets not held are left out."
    )
    columns = ["Strategy", "Window", "Asset", "Weight", "Trade", "Due"]
    return Table("weights", "Weights and trades", note, columns, rows, labels=3)


def _orders(bulletin: Bulletin) -> Table:
    rows = [
        [*_position(row), row["decided"], str(row["closes"]), show(row["weight"], "z.2%")]
        for row in bulletin.orders
        if row["closes"] > 1 and abs(row["weight"]) >= _SMALLEST_SHOWN
    ]
    note = "Weights that are decided, and due so many closes from now. Each returns as a trade."
    columns = ["Strategy", "Window", "Asset", "Decided", "Closes", "Weight"]
    return Table("orders", "Later orders", note, columns, rows, labels=3)


def _position(row: dict[str, Any]) -> list[str]:
    return [row["strategy"], str(row["window"]), row["asset"]]


def _risk(bulletin: Bulletin) -> Table:
    table = next_risk_table(bulletin.risk)
    lights = [row["light"] or "" for row in by_portfolio(bulletin.risk)]
    return replace(
        table,
        note=f"{table.note} The light is the Basel traffic light of the last 250 periods.",
        columns=[*table.columns, "Light"],
        rows=[[*row, light] for row, light in zip(table.rows, lights, strict=True)],
    )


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
