"""What a run's results keep of a refit. Tasks send it on, so it need not be read again."""

import math
from collections.abc import Sequence
from itertools import chain, repeat
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from tailcast.models.events import Event
from tailcast.models.joint.refit import RefitSummary
from tailcast.models.numerics.arrays import Floats


class Tracked(NamedTuple):
    """The fitted parameters and the events of one refit.

    `per_asset` has the shape (all assets, `names`), and is NaN where an asset lacks a parameter.
    """

    names: tuple[str, ...]
    per_asset: Floats
    shared: dict[str, float]
    events: tuple[Event, ...]

    @classmethod
    def of(cls, summary: RefitSummary, assets: Sequence[str]) -> Self:
        names = tuple(dict.fromkeys(chain.from_iterable(summary.per_asset.values())))
        rows = (summary.per_asset.get(asset, {}) for asset in assets)
        values = chain.from_iterable(map(row.get, names, repeat(math.nan)) for row in rows)
        table = np.fromiter(values, np.float64).reshape(len(assets), len(names))
        return cls(names, table, summary.shared, summary.events)


ByCube: TypeAlias = dict[str, dict[int, Tracked]]
"""By a cube's key and a window's index."""


class FittedWindows:
    """The windows that one task fitted.

    A plain class, since Prefect searches every dict, list and dataclass in a task's arguments.
    """

    def __init__(self, by_cube: ByCube) -> None:
        self.by_cube = by_cube
