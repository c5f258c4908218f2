"""`keep: latest`: how a window says that its scenarios may go, and how they are drawn again."""

import hashlib
import re
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Literal, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from tailcast.models.errors import TailcastError
from tailcast.models.joint.refit import Recipe, RefitSummary
from tailcast.models.market.returns import Window

Kept = Literal["all", "latest", "dropped"]
"""A window's scenarios are kept for good, until a later window comes, or not at all."""

_MARK = re.compile(r'\{"scenarios": ?"(latest|dropped) ([0-9a-f]+)"')
_ONE_THREAD = threading.Lock()


class Mark(NamedTuple):
    """How a window's scenarios are kept, and their checksum.

    It is the first entry of the window's summary, unless the scenarios are kept for good.
    """

    kept: Kept = "all"
    checksum: str = ""

    @classmethod
    def of(cls, summary: str) -> Self:
        found = _MARK.match(summary)
        return cls(cast(Kept, found[1]), found[2]) if found else cls()

    def on(self, record: dict[str, Any]) -> dict[str, Any]:
        plain = {key: value for key, value in record.items() if key != "scenarios"}
        return plain if self.kept == "all" else {"scenarios": " ".join(self), **plain}


def checksum(scenarios: NDArray[np.float32]) -> str:
    return hashlib.sha256(np.ascontiguousarray(scenarios, "<f4").data).hexdigest()[:32]


def draw_again(
    recipe: Recipe, window: Window, fit: dict[str, Any], summary: RefitSummary, expected: str
) -> NDArray[np.float32] | None:
    """Redraw the scenarios whose checksum is `expected`; None if this process cannot make them."""

    def attempts() -> Iterator[NDArray[np.float32]]:
        with suppress(TailcastError):  # a plug-in's law may not be readable from its fit
            if (drawn := recipe.redraw(window, fit, summary)) is not None:
                yield drawn
        yield recipe.refit(window).scenarios

    def matching() -> NDArray[np.float32] | None:
        return next((drawn for drawn in attempts() if checksum(drawn) == expected), None)

    if (found := matching()) is not None:
        return found
    from threadpoolctl import threadpool_limits

    # Workers use one thread, and the last bits of a factorisation depend on the number.
    with _ONE_THREAD, threadpool_limits(1):
        return matching()
