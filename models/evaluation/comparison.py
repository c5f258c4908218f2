"""Ranking forecasts by their losses. Lower is better, and every column covers the same periods."""

import math

import numpy as np
from scipy import special

from tailcast.models.numerics.arrays import Floats

LOSSES = ("quantile", "fz0")
FEWEST_PERIODS = 20
CONFIDENCE_SET = 0.01
"""A model is called worse if its p-value is at most this. Losses are so skewed that at 0.05,
that would befall one of some equally good models in up to 10% of samples."""


def quantile_loss(losses: Floats, var: Floats, level: float) -> Floats:
    """The pinball loss, whose mean the true VaR minimises."""
    return np.asarray((losses - var) * ((losses > var) - (1 - level)))


def fz0_loss(losses: Floats, var: Floats, es: Floats, level: float) -> Floats:
    """Patton, Ziegel and Chen's (2019) joint loss of VaR and ES; NaN unless ES is positive."""
    es = np.where(es > 0, es, np.nan)
    return np.asarray((np.maximum(losses - var, 0) / (1 - level) + var) / es + np.log(es) - 1)


def diebold_mariano(losses: Floats) -> tuple[Floats, Floats]:
    """Two-sided tests of equal mean loss for each pair of columns: statistics and p-values.

    Entry (i, j) is negative when i lost less than j. The variance is Newey and West's, with
    4 (periods / 100)^(2/9) lags. Identical columns get 0 and 1.
    """
    periods = len(losses)
    lags = min(int(4 * (periods / 100) ** (2 / 9)), periods - 1)
    statistics = np.zeros((losses.shape[1],) * 2)
    for column, column_losses in enumerate(losses.T):
        gaps = column_losses[:, None] - losses
        centred = gaps - gaps.mean(axis=0)
        variance = np.square(centred).mean(axis=0)
        for lag in range(1, lags + 1):
            products = (centred[lag:] * centred[:-lag]).sum(axis=0) / periods
            variance += 2 * (1 - lag / (lags + 1)) * products
        statistics[column] = _ratio(gaps.mean(axis=0), np.sqrt(np.maximum(variance, 0) / periods))
    return statistics, 2 * special.ndtr(-np.abs(statistics))


def model_confidence_set(losses: Floats, shares: Floats) -> Floats:
    """Hansen, Lunde and Nason's (2011) p-value of each column, by their range statistic.

    The set at confidence 1 - a holds the columns with a p-value above a. `shares` are the
    bootstrap's, from `block_shares`. Identical columns count as one.
    """
    distinct, original = np.unique(losses, axis=1, return_inverse=True)
    means = distinct.mean(axis=0)
    noise = shares @ (distinct - means)
    noise = noise[:, :, None] - noise[:, None, :]
    errors = np.sqrt(np.square(noise).mean(axis=0))
    observed, simulated = _ratio(means[:, None] - means, errors), _ratio(noise, errors)
    p_values, left, highest = np.ones(means.size), list(range(means.size)), 0.0
    while len(left) > 1:
        worst = observed[np.ix_(left, left)].max(axis=1)
        ranges = simulated[:, left][:, :, left].max(axis=(1, 2))
        highest = max(highest, float(np.mean(ranges >= worst.max())))
        p_values[left.pop(int(worst.argmax()))] = highest
    return np.asarray(p_values[original.ravel()])


def _ratio(gap: Floats, error: Floats) -> Floats:
    """Divide `gap` by `error`. With no error, the ratio is infinite unless the gap is zero."""
    certain = np.where(gap == 0, 0, np.copysign(math.inf, gap))
    return np.asarray(np.divide(gap, error, out=certain, where=error > 0))
