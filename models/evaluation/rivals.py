"""Which forecasts of one portfolio and level can be compared, on which periods, and their ranks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailcast.models.evaluation import comparison
from tailcast.models.evaluation.series import NO_RISK, ForecastSeries, SeriesKey
from tailcast.models.numerics.arrays import Floats, Indices

_ROUNDING = 0.01
"""Two files' P&Ls are the same one if they never differ by more than this share of its spread."""


class LossComparison(NamedTuple):
    """Some series of one portfolio and level, compared by one loss on the same periods.

    Attributes:
        loss: A name in `comparison.LOSSES`.
        members: The series whose loss is finite on all those periods.
        means: Each member's mean loss.
        mcs_p_values: Each member's p-value in the model confidence set.
        dm_statistics: Diebold and Mariano's statistic, with shape (members, members).
        dm_p_values: Its p-values.
    """

    loss: str
    periods: int
    members: list[SeriesKey]
    means: Floats
    mcs_p_values: Floats
    dm_statistics: Floats
    dm_p_values: Floats


def compare(
    forecasts: Sequence[ForecastSeries], resamples: Callable[[int], Floats]
) -> tuple[list[LossComparison], dict[SeriesKey, str]]:
    """Compare the series of one portfolio and level, and say why any is left out.

    `resamples` gives the bootstrap's `block_shares` for a number of periods.
    """
    rivals, left_out = _admit(forecasts)
    samples = _common_samples(rivals) if rivals else []
    if not samples:
        reason = f"needs {comparison.FEWEST_PERIODS} days that all models share"
        left_out |= {rival.key: reason for rival in rivals}
    found = [each for group, days in samples for each in _by_each_loss(group, days, resamples)]
    return found, left_out


def _admit(
    forecasts: Sequence[ForecastSeries],
) -> tuple[list[ForecastSeries], dict[SeriesKey, str]]:
    """Leave out any series whose own P&L is not a risky one that its peers forecast too."""
    rivals: list[ForecastSeries] = []
    left_out = {}
    for series in forecasts:
        if not series.has_own_pnl:
            rivals.append(series)
            continue
        realized, window = (
            np.where(np.isnan(series.var), np.nan, series.realized),
            series.key.window,
        )
        peer = next((rival for rival in rivals if window in (0, rival.key.window)), None)
        if np.isnan(realized).all():
            left_out[series.key] = "needs a column of VaR"
        elif series.is_riskless:
            left_out[series.key] = NO_RISK
        elif peer is None:
            rivals.append(replace(series, realized=realized))
        elif ((gaps := abs(realized - peer.realized)) > _ROUNDING * np.nanstd(peer.realized)).any():
            left_out[series.key] = f"its P&L is not that of {peer.key.model}"
        else:
            shared = np.where(np.isnan(gaps), realized, peer.realized)
            rivals.append(replace(series, realized=shared))
    return rivals, left_out


def _common_samples(rivals: list[ForecastSeries]) -> list[tuple[list[ForecastSeries], Indices]]:
    """Group the rivals, with equally many days for each group; no groups if those are too few.

    The days are those that all windows cover. Windows share a group only if they hold the same.
    """
    lengths = dict.fromkeys(rival.key.window for rival in rivals)
    groups = [[rival for rival in rivals if rival.key.window == length] for length in lengths]
    days = [_tested_by_all(rivals)] * len(groups)
    if days[0].size < comparison.FEWEST_PERIODS:
        # Holding periods begin on other days for each window length.
        days = [_tested_by_all(group) for group in groups]
    elif np.ptp([rival.realized[days[0]] for rival in rivals], axis=0).max() <= 1e-12:
        groups, days = [rivals], days[:1]
    if (periods := min(map(len, days))) < comparison.FEWEST_PERIODS:
        return []
    return [(group, tested[-periods:]) for group, tested in zip(groups, days, strict=True)]


def _tested_by_all(rivals: list[ForecastSeries]) -> Indices:
    return np.flatnonzero(~np.isnan(np.sum([rival.realized for rival in rivals], axis=0)))


def _by_each_loss(
    group: list[ForecastSeries], days: Indices, resamples: Callable[[int], Floats]
) -> Iterator[LossComparison]:
    outcomes, level = -group[0].realized[days, None], group[0].key.level
    var = np.column_stack([rival.var[days] for rival in group])
    es = np.column_stack([rival.es[days] for rival in group])
    by_loss = (
        comparison.quantile_loss(outcomes, var, level),
        comparison.fz0_loss(outcomes, var, es, level),
    )
    for name, all_losses in zip(comparison.LOSSES, by_loss, strict=True):
        usable = np.flatnonzero(np.isfinite(all_losses).all(axis=0))
        if not usable.size:
            continue
        losses, mcs_p_values = all_losses[:, usable], np.ones(1)
        if usable.size > 1:  # which saves drawing the resamples for a lone model
            mcs_p_values = comparison.model_confidence_set(losses, resamples(days.size))
        yield LossComparison(
            name,
            days.size,
            [group[column].key for column in usable],
            np.array([column.mean() for column in losses.T]),
            mcs_p_values,
            *comparison.diebold_mariano(losses),
        )
