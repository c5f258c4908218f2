"""A cache for what several sections need of a run, whose results never change."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from tailcast.storage.store.records.runs import RunFolder

Found = TypeVar("Found")


def once_per_run(work: Callable[[RunFolder], Found]) -> Callable[[RunFolder], Found]:
    known: WeakKeyDictionary[RunFolder, Found] = WeakKeyDictionary()

    @wraps(work)
    def remembering(run: RunFolder) -> Found:
        if run not in known:
            known[run] = work(run)
        return known[run]

    return remembering
