"""Today's risk in sentences."""

from collections.abc import Iterable, Sequence

import pandas as pd

from tailcast.models.events import Event
from tailcast.models.study.today import Today
from tailcast.report.sections.today.tables import coverage_words, measure_name, used_words
from tailcast.report.table import Status, money
from tailcast.report.wording import counted, listed_names, quoted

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
_KEPT = "Every limit is kept."


def limit_words(row: pd.Series) -> str:
    """Of a limit that is exceeded, or has no forecast."""
    subject = f"{measure_name(row.measure, row.level)} of {row.portfolio}"
    subject += f" ({row.model}, window {row.window})"
    if pd.isna(row.used):
        return f"The limit {quoted(row.limit)} cannot be checked: there is no {subject}."
    now, allowed = (
        money(own) if row.unit == "money" else f"{own:.2%}" for own in (row.figure, row.allowed)
    )
    return f"The limit {quoted(row.limit)} is exceeded: {subject} is {now}, against {allowed}."


def exceeded_words(today: Today) -> list[str]:
    """The worst case of each limit."""
    worst = today.exceeded.sort_values("used", ascending=False).drop_duplicates("limit")
    return list(map(limit_words, worst.itertuples()))


def limits_status(today: Today) -> Status | None:
    """None if the study sets no limit."""
    limits, exceeded = today.limits, today.exceeded
    if limits.empty:
        return None
    if exceeded.empty:
        top, count = limits.loc[limits["used"].idxmax()], limits["limit"].nunique()
        name, used = quoted(top["limit"]), used_words(top["used"])
        if count == 1:
            return Status("good", f"The limit {name} is kept, and {used} used.")
        return Status("good", f"{_KEPT} The tightest, {name}, is {used} used.")
    return Status("bad", f"{', '.join(limit_faults(today))}.", tuple(exceeded_words(today)))


def limit_faults(today: Today) -> list[str]:
    """Like "2 limits exceeded"."""
    used = today.exceeded.groupby("limit")["used"].max()
    counts = {"exceeded": int(used.notna().sum()), "with no forecast": int(used.isna().sum())}
    return [f"{counted(count, 'limit')} {fault}" for fault, count in counts.items() if count]


def today_notes(today: Today, events: Iterable[Event], left_out: Sequence[str] = ()) -> list[str]:
    notes = exceeded_words(today) or [_KEPT] * bool(len(today.limits))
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


def besides(notes: Iterable[str], status: Status | None) -> list[str]:
    """The notes that the `status` does not say already."""
    return [note for note in notes if not status or note not in (_KEPT, *status.details)]
