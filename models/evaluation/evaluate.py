"""The evaluation of VaR and ES forecasts, the same for a run's and for another system's."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tailcast.models.evaluation.examination import NEEDS, Examination, examine
from tailcast.models.evaluation.resampling import block_shares
from tailcast.models.evaluation.rivals import LossComparison, compare
from tailcast.models.evaluation.series import ForecastSeries, SeriesKey


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found, in the order of the forecasts.

    Attributes:
        examinations: Each series' tests and verdict.
        comparisons: The models of each portfolio and level, compared by each loss.
        not_compared: Why a series is in no comparison.
    """

    examinations: dict[SeriesKey, Examination]
    comparisons: list[LossComparison]
    not_compared: dict[SeriesKey, str]


def evaluate(
    forecasts: Iterable[ForecastSeries], seed: int, tests: Collection[str] = tuple(NEEDS)
) -> Evaluation:
    """Test each series of forecasts, and compare those of the same portfolio and level.

    Args:
        forecasts: They are read once, and only their outcomes, VaR and ES are held on to.
        seed: For simulated p-values and the model confidence set.
        tests: Names in `NEEDS`, among them those behind a verdict; by default all.
    """
    examinations = {}
    rivals: dict[tuple[str, float], list[ForecastSeries]] = defaultdict(list)
    for series in forecasts:
        examinations[series.key] = examine(series, seed, tests)
        rivals[series.key.portfolio, series.key.level].append(
            replace(series, volatility=None, pit=None, draws=None)
        )
    resamples = cache(lambda periods: block_shares(periods, np.random.default_rng(seed)))
    comparisons: list[LossComparison] = []
    not_compared: dict[SeriesKey, str] = {}
    for group in rivals.values():
        compared, left_out = compare(group, resamples)
        comparisons += compared
        not_compared |= left_out
    return Evaluation(examinations, comparisons, not_compared)
