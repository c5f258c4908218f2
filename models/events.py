"""Events: the record of everything that did not go as the study asked."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Event:
    """What happened (`kind`), with its cause and the fallback taken (`detail`).

    The code that notices an event rarely knows where in a study it runs, so `source` (a model, a
    strategy or "data"), `window` and the ISO `date` are filled in by its callers.
    """

    kind: str
    detail: str
    asset: str = ""
    source: str = ""
    window: int | None = None
    date: str = ""

    def located(self, source: str, window: int, date: object) -> "Event":
        return Event(self.kind, self.detail, self.asset, source, window, str(date))
