"""Today's risk in sentences."""

from collections.abc import Iterable, Sequence

import pandas as pd

from tailcast.models.events import Event
from tailcast.models.study.today import Today
from tailcast.report.sections.today.tables import coverage_words, measure_name
from tailcast.report.table import money
from tailcast.report.wording import listed_names, quoted

_ASSUMED = (
    "rate-direction",
    "backcast",
    "amounts",
    "cash",
    "positions",
    "input-ended",
    "unvalued-position",
    "value-mismatch",
    "book-after-prices",
)
_OF_THE_FIT = ("fit-failed", "not-converged", "stale-prices", "unmodelled-position")
_MOST_NOTES = 12


def limit_words(row: pd.Series) -> str:
    """Of a limit that is passed, or has no forecast."""
    subject = f"{measure_name(row.measure, row.level)} of {row.portfolio}"
    subject += f" ({row.model}, window {row.window})"
    if pd.isna(row.used):
        return f"The limit {quoted(row.limit)} cannot be checked: there is no {subject}."
    now, allowed = (
        money(own) if row.unit == "money" else f"{own:.2%}" for own in (row.figure, row.allowed)
    )
    return f"The limit {quoted(row.limit)} is passed: {subject} is {now}, against {allowed}."


def passed_words(today: Today) -> list[str]:
    """The worst case of each limit."""
    worst = today.passed.sort_values("used", ascending=False).drop_duplicates("limit")
    return list(map(limit_words, worst.itertuples()))


def today_notes(today: Today, events: Iterable[Event], left_out: Sequence[str] = ()) -> list[str]:
    notes = passed_words(today) or ["Every limit is kept."] * bool(len(today.limits))
    notes += coverage_words(today.coverage)
    if left_out:
        notes.append(
            f"Left out: {listed_names(left_out)}, whose weights depend on all earlier trades. Run "
            "the study first, with the same store."
        )
    told = [event for event in events if event.kind in _ASSUMED + _OF_THE_FIT]
    lines = list(dict.fromkeys(f"{e.asset}: " * bool(e.asset) + e.detail for e in told))
    more = [f"{len(lines) - _MOST_NOTES} more are in events.csv."] * (len(lines) > _MOST_NOTES)
    return notes + lines[:_MOST_NOTES] + more
