"""Which forecasts of one portfolio can be compared, on which periods, and how they rank."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailcast.models.evaluation import comparison
from tailcast.models.numerics.arrays import Floats, Indices


class Rival(NamedTuple):
    """By the first day of each period, and NaN on other days. `var` and `es` are by level too."""

    model: str
    window: int
    realized: Floats
    var: Floats
    es: Floats


def common_samples(rivals: list[Rival]) -> list[tuple[list[Rival], Indices]]:
    """Groups with their days, equally many for each; none if those are too few.

    The days are those that all windows cover. Windows share a group only if they hold the same.
    """
    lengths = dict.fromkeys(rival.window for rival in rivals)
    groups = [[rival for rival in rivals if rival.window == length] for length in lengths]
    days = [_tested_by_all(rivals)] * len(groups)
    if days[0].size < comparison.FEWEST_PERIODS:
        # Holding periods begin on other days for each window length.
        days = [_tested_by_all(group) for group in groups]
    elif np.ptp([rival.realized[days[0]] for rival in rivals], axis=0).max() <= 1e-12:
        groups, days = [rivals], days[:1]
    if (periods := min(map(len, days))) < comparison.FEWEST_PERIODS:
        return []
    return [(group, own[-periods:]) for group, own in zip(groups, days, strict=True)]


def scored(
    group: list[Rival], days: Indices, levels: Sequence[float]
) -> Iterator[tuple[float, str, list[Rival], Floats]]:
    """Each level and name in `LOSSES`, the rivals whose losses are finite, and those by column."""
    losses = -group[0].realized[days, None]
    for k, level in enumerate(levels):
        var = np.column_stack([rival.var[days, k] for rival in group])
        es = np.column_stack([rival.es[days, k] for rival in group])
        scores = (
            comparison.quantile_loss(losses, var, level),
            comparison.fz0_loss(losses, var, es, level),
        )
        for name, own in zip(comparison.LOSSES, scores, strict=True):
            if (usable := np.flatnonzero(np.isfinite(own).all(axis=0))).size:
                yield level, name, [group[column] for column in usable], own[:, usable]


def _tested_by_all(rivals: list[Rival]) -> Indices:
    return np.flatnonzero(~np.isnan(np.sum([rival.realized for rival in rivals], axis=0)))
