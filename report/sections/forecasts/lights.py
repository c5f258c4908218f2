"""The note that says how many periods a table's traffic lights rest on."""

import re
from collections.abc import Iterable

import pandas as pd

from tailcast.models.evaluation.coverage import BASEL_DAYS

_NOTE = re.compile(r" The light is by Basel's rule, on [^.]*\.")


def light_note(periods: Iterable[float | None]) -> str:
    """Write the note from each light's count of periods, or without counts if none is known."""
    counts = sorted({int(count) for count in pd.Series(list(periods), dtype=float).dropna()})
    if not counts:
        return f" The light is by Basel's rule, on the periods tested, up to the last {BASEL_DAYS}."
    span = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
    noun = "period" if counts == [1] else "periods"
    caveat = ", which is short of Basel's year" if counts[0] < BASEL_DAYS else ""
    return f" The light is by Basel's rule, on the last {span} {noun}{caveat}."


def without_light_note(note: str) -> str:
    """Return a table's note for where its lights are left out."""
    return _NOTE.sub("", note)
