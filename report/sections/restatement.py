"""What corrections have changed in published history, as a bulletin's sentences and tables."""

import math
from collections import Counter
from typing import Any

from tailcast.report.sections.today.tables import loss, measure_name
from tailcast.report.table import Table, percent
from tailcast.report.wording import counted
from tailcast.storage.store.records.bulletins import (
    ADDED,
    REINSTATED,
    WITHDRAWN,
    Restatement,
    Rows,
)


def restatement_faults(restatement: Restatement) -> list[str]:
    """Return phrases for the status line, like "1 breach withdrawn"."""
    faults = []
    if restatement.positions:
        faults.append(f"{counted(len(restatement.positions), 'position')} corrected")
    changes = Counter(row["change"] for row in restatement.days)
    for change in (WITHDRAWN, ADDED, REINSTATED):
        if changes[change]:
            faults.append(f"{counted(changes[change], 'breach', 'breaches')} {change}")
    return faults


def restatement_words(restatement: Restatement) -> list[str]:
    """Return the message of the alert, if there is one, with the first line and breach named."""
    faults = restatement_faults(restatement)
    if not faults:
        return ["Corrected inputs have moved a VaR that was published."] if restatement else []
    sentences = [f"Published history was restated: {', '.join(faults)}."]
    if restatement.positions:
        line = min(restatement.positions, key=lambda row: row["date"])
        sentences.append(
            f"On {line['date']}, {line['asset']} in {line['portfolio']} went from "
            f"{_amount(line, 'before')} to {_amount(line, 'after')}."
        )
    for day in _by_importance([row for row in restatement.days if row["change"]])[:1]:
        sentences.append(
            f"The breach of the {percent(day['level'])} VaR of {day['portfolio']} on "
            f"{day['date']}, by {day['model']}, is {day['change']}."
        )
    return [" ".join(sentences)]


def restatement_tables(restatement: Restatement, lead: tuple[str, int]) -> list[Table]:
    """Return the tables that have rows. Where no breach is concerned they show the model `lead`."""

    def is_lead(row: dict[str, Any]) -> bool:
        return (row["model"], row["window"]) == lead

    days = [row for row in restatement.days if row["change"] or row["breach"] or is_lead(row)]
    tables = (
        _positions_table(restatement.positions),
        _days_table(days),
        _risk_table(list(filter(is_lead, restatement.risk))),
    )
    return [table for table in tables if table.rows]


def _positions_table(lines: Rows) -> Table:
    twice = any(line["published"] != line["before"] for line in lines)
    amounts = ["published", "before", "after"] if twice else ["before", "after"]
    rows = [
        [line["portfolio"], line["date"], line["asset"], *(_amount(line, key) for key in amounts)]
        for line in lines
    ]
    units = " or ".join(dict.fromkeys(line["unit"] for line in lines))
    note = f"Lines that differ from those behind the last bulletin, in {units}."
    if twice:
        note += " Published is the amount before any correction."
    columns = ["Portfolio", "Date", "Asset", *map(str.capitalize, amounts)]
    return Table("corrections", "Corrected positions", note, columns, rows, labels=3)


def _days_table(days: Rows) -> Table:
    rows = [
        [
            *(row["date"], row["portfolio"], row["change"] or ("stands" if row["breach"] else "")),
            percent(row["level"]),
            *(_loss(row, suffix) for suffix in ("_published", "")),
            *(_figure(row, "var", suffix) for suffix in ("_published", "")),
            *(row["model"], str(row["window"])),
        ]
        for row in _by_importance(days)
    ]
    note = (
        "Each day as it was first published, and as it is with the corrected inputs. A gain is a "
        "negative loss. The lights count the restated breaches."
    )
    columns = ["Date", "Portfolio", "Breach", "Level", "Published loss", "Restated loss"]
    columns += ["Published VaR", "Restated VaR", "Model", "Window"]
    table = Table("restated", "Restated days and breaches", note, columns, rows, labels=3)
    return table.without_same("Model", "Window").without_blanks()


def _risk_table(risk: Rows) -> Table:
    rows = [
        [
            *(row["close"], row["portfolio"], measure_name(measure, row["level"])),
            *(_figure(row, measure, suffix) for suffix in ("_published", "")),
        ]
        for row in risk
        for measure in ("var", "es")
    ]
    note = "The forecasts made at these closes. The first table compares with what was published."
    columns = ["Close", "Portfolio", "Loss", "Published", "Restated"]
    return Table("restated-risk", "Restated VaR and ES", note, columns, rows, labels=3)


def _by_importance(days: Rows) -> Rows:
    """Sort withdrawn breaches first, then other changed ones, and otherwise the latest first."""
    return sorted(
        days,
        key=lambda row: (row["change"] == WITHDRAWN, bool(row["change"]), row["date"]),
        reverse=True,
    )


def _amount(line: dict[str, Any], key: str) -> str:
    return percent(line[key]) if line["unit"] == "weights" else f"{line[key]:z,.12g}"


def _loss(row: dict[str, Any], suffix: str) -> str:
    share, pnl = row[f"loss{suffix}"], row[f"pnl{suffix}"]
    return "none" if share is None else loss(share, math.nan if pnl is None else -pnl)


def _figure(row: dict[str, Any], measure: str, suffix: str) -> str:
    share, amount = row[f"{measure}{suffix}"], row[f"{measure}_money{suffix}"]
    return "none" if share is None else loss(share, math.nan if amount is None else amount)
