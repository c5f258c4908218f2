"""A date in a study file."""

import contextlib
import datetime
import re
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator

_DAY_PATTERNS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y"),
    *(
        order.replace("M", name)
        for order in ("%d M %Y", "M %d %Y", "%Y M %d")
        for name in ("%b", "%B")
    ),
)


def _day(given: Any) -> Any:
    """Parse a date in any spelling that has one meaning, which takes a year of four digits."""
    if not isinstance(given, str | int | float) or re.match(r"\d{4}-\d\d-\d\d[T ]\d", str(given)):
        return given
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", str(given).strip().lower())
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|(?<=\bsep)t\b", "", text)
    words, found = " ".join(re.findall(r"\d+|[^\W\d]+", text)), set()
    for pattern in _DAY_PATTERNS:
        with contextlib.suppress(ValueError):
            found.add(datetime.datetime.strptime(words, pattern).date())
    if len(found) > 1:
        raise ValueError(f"{given!r} could be {min(found)} or {max(found)}; write one of those")
    if not found:
        raise ValueError(f"expected a date like 2005-01-31, got {given!r}")
    return found.pop()


Day: TypeAlias = Annotated[datetime.date, BeforeValidator(_day)]
