"""Tests of VaR forecasts on their hits: the days on which the loss exceeded the VaR.

`level` is the confidence level, so a right model is hit with probability 1 - level. Likelihoods
are summed in logs with 0 log 0 = 0, which holds with no hits, all hits and very long samples.
"""

import numpy as np
from scipy import optimize, special, stats

from tailcast.models.arrays import Flags
from tailcast.models.verdict import Verdict, chi_square


def exceedance_ratio(hits: Flags, level: float) -> Verdict:
    """Hits per day, with the exact two-sided binomial p-value."""
    test = stats.binomtest(int(hits.sum()), hits.size, 1 - level)
    return Verdict(float(hits.mean()), float(test.pvalue))


def binomial(hits: Flags, level: float) -> Verdict:
    """The number of hits, with the probability of at least as many."""
    count = int(hits.sum())
    return Verdict(count, float(stats.binom.sf(count - 1, hits.size, 1 - level)))


def kupiec(hits: Flags, level: float) -> Verdict:
    """Kupiec's (1995) likelihood ratio of the observed hit rate against 1 - level."""
    count = int(hits.sum())
    promised = count * np.log1p(-level) + (hits.size - count) * np.log(level)
    return chi_square(2 * (_best_loglik(hits) - promised), degrees=1)


def independence(hits: Flags) -> Verdict:
    """Christoffersen's (1998) likelihood ratio of a Markov chain against independent hits."""
    before, after = hits[:-1], hits[1:]
    markov = _best_loglik(after[before]) + _best_loglik(after[~before])
    return chi_square(2 * (markov - _best_loglik(after)), degrees=1)


def conditional_coverage(hits: Flags, level: float) -> Verdict:
    """Christoffersen's joint test of the hit rate and independence."""
    return chi_square(kupiec(hits, level).statistic + independence(hits).statistic, degrees=2)


def duration(hits: Flags) -> Verdict | None:
    """Christoffersen and Pelletier's (2004) test that the gaps between hits have no memory.

    A Weibull law with shape in [0.001, 10] against the exponential; the spells before the first
    hit and after the last are censored. None with fewer than three hits, or nothing but hits.
    """
    days = np.flatnonzero(hits) + 1
    if days.size < 3 or hits.all():
        return None
    gaps = np.diff(days)
    censored = [days[0]] * (not hits[0]) + [hits.size - days[-1]] * (not hits[-1])
    log_gaps, log_spells = np.log(gaps), np.log(np.append(gaps, censored))

    def loss(shape: float) -> float:
        # The scale is profiled out, and constants are dropped.
        exposure = special.logsumexp(shape * log_spells)
        return float(gaps.size * (exposure - np.log(shape)) - (shape - 1) * log_gaps.sum())

    found = optimize.minimize_scalar(loss, bounds=(0.001, 10), options={"xatol": 1e-9})
    return chi_square(2 * (loss(1) - min(found.fun, loss(10))), degrees=1)


def _best_loglik(hits: Flags) -> float:
    counts = np.array([hits.sum(), hits.size - hits.sum()])
    return float(special.xlogy(counts, counts / max(hits.size, 1)).sum())
