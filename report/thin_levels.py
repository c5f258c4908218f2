"""Marking levels with too few scenarios or expected exceedances, in tables for the Prefect UI."""

from dataclasses import replace

from tailcast.report.table import Table, percent
from tailcast.storage.store.records.runs import RunFolder

_KEYS = ("Model", "Portfolio", "Window")
_MEANING = "fewer than five scenarios or expected exceedances lie beyond"


def marked(table: Table, run: RunFolder) -> Table:
    """Mark the thin levels with †, or the figures below them where levels are columns."""
    if not set(_KEYS) <= set(table.columns):
        return table
    thin, rows = _thin(run), []
    for row in table.records():
        labels = tuple(row[key] for key in _KEYS)
        rows.append(
            [
                f"{cell.rstrip()}†"
                if (*labels, cell if name == "Level" else name) in thin
                else cell
                for name, cell in row.items()
            ]
        )
    if rows == table.rows or "†" in table.note:
        return replace(table, rows=rows)
    return replace(table, rows=rows, note=f"{table.note} † Too few: {_MEANING} the level.")


def caveats(run: RunFolder) -> list[str]:
    """Name the thin levels and their portfolios in one sentence, if there are any."""
    portfolios: dict[str, dict[str, None]] = {}
    for _, portfolio, _, level in _thin(run):
        portfolios.setdefault(level, {})[portfolio] = None
    cases = [f"{level} ({', '.join(names)})" for level, names in portfolios.items()]
    return [f"† Too few: for some model, {_MEANING} {'; '.join(cases)}."] if cases else []


def _thin(run: RunFolder) -> dict[tuple[str, ...], None]:
    found = (check for check in run.checks if check.too_few)
    return dict.fromkeys((c.model, c.portfolio, str(c.window), percent(c.level)) for c in found)
