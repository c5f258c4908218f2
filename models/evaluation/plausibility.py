"""Whether forecasts seem to be in the P&L's units, and on the P&L's dates."""

import math

import numpy as np
from scipy import special

from tailcast.models.numerics.arrays import Floats

_CLEAR, _LEAD = 3.5, 1.5
"""A correlation that shows a shift, and its lead over the others, in standard errors."""


def scale_ratio(realized: Floats, risk: Floats, level: float) -> float:
    """Return the mean VaR over that of a normal law with the P&L's mean absolute size.

    It is NaN if there is no such ratio.
    """
    known = ~np.isnan(realized + risk)
    size = np.abs(realized[known]).mean() if known.sum() >= 5 and level >= 0.8 else 0
    if not size:
        return math.nan
    return float(np.abs(risk[known]).mean() / (size * (math.pi / 2) ** 0.5 * special.ndtri(level)))


def likely_shift(realized: Floats, risk: Floats) -> int:
    """Return by how many rows the forecasts should move down: 1, -1 or 0.

    A forecast rises on the row after a large move. One that rises on the same row has seen the
    P&L that it is tested on, and one that rises two rows after was made for the row above.
    """
    known = ~np.isnan(realized) & (risk > 0)
    if known.sum() < 50:
        return 0
    risk = risk[known]
    # Against its own row's forecast, a move does not grow with the size of the book.
    moves, rises = np.minimum(np.abs(realized[known]) / risk, 1.5), np.sign(np.diff(risk))[1:]
    same, next_row, later = (_score(rises, moves[2 - lag : risk.size - lag]) for lag in range(3))
    # Large moves cluster, so a slow forecast seems to follow those of neighbouring rows too.
    if same > max(_CLEAR, next_row + _LEAD, later + _LEAD):
        return 1
    return -1 if later > max(_CLEAR, next_row + _LEAD, same + _LEAD) else 0


def _score(first: Floats, second: Floats) -> float:
    varied = np.ptp(first) > 0 and np.ptp(second) > 0
    return float(np.corrcoef(first, second)[0, 1]) * math.sqrt(first.size) if varied else 0.0
