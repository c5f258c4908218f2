"""The form of an answer."""

from dataclasses import dataclass

from tailcast.report.table import Table, Tone

MOST_ROWS = 6


@dataclass(frozen=True)
class Answer:
    """One of a report's opening questions, with its verdict, the reason and any table.

    The `tone` is "good" for a clear answer, "open" if the evidence leaves it open, or else "bad".
    """

    question: str
    tone: Tone
    verdict: str
    reason: str
    table: Table | None = None
