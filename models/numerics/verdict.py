"""The result of a statistical test."""

from typing import NamedTuple

from scipy import special


class Verdict(NamedTuple):
    statistic: float
    p_value: float


def chi_square(statistic: float, degrees: int) -> Verdict:
    """Return the chi-square verdict on a likelihood ratio, which rounding can leave below zero."""
    statistic = max(float(statistic), 0.0)
    return Verdict(statistic, float(special.chdtrc(degrees, statistic)))
