"""The residuals' correlations, with their sample's noise shrunk, and a square root of them.

Among a few assets it is enough to raise the small eigenvalues. That adds to the diagonal, though,
and scaling it back to 1 weakens every correlation. Among hundreds of assets a sector would lose a
quarter of its variance so, and among thousands nearly half. There the eigenvalues that stand above
the noise are kept whole, and what the others lose goes back to each asset as variance of its own.
"""

from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.arrays import Floats

_FEW, _MANY = 100, 150
"""Between so many columns one way of shrinking gives way to the other, so that no VaR jumps."""
_CLEAR = 1.25
"""An eigenvalue is kept whole if it is so many times the largest that noise would give."""
_LEAST_OWN = 1e-4
"""The least share of its variance that a column has to itself, so that the root has an inverse."""
_NEGLIGIBLE = 1e-12
"""An eigenvalue this small beside the largest is rounding, and has no direction."""


class Root(NamedTuple):
    """A symmetric matrix whose square, scaled to a diagonal of ones, is the shrunk correlations.

    Attributes:
        vectors: Its eigenvectors, shape (columns, at most the rows).
        roots: Their eigenvalues.
        floor: The eigenvalue in every other direction, if there are more columns than rows.
    """

    vectors: Floats
    roots: Floats
    floor: float


def shrunk_root(weighted: Floats, noise: float) -> Root:
    """Shrink the correlations X'X, where X are the `weighted` shocks.

    `noise` is columns / (columns + the effective number of rows).
    """
    values, vectors = _spectrum(weighted)
    with_floor = _raise_small(np.append(values, 0), noise)
    raised, floor = with_floor[:-1], float(with_floor[-1])
    breadth = float(np.interp(weighted.shape[1], (_FEW, _MANY), (0, 1)))
    if not breadth:
        return Root(vectors, np.sqrt(raised), float(np.sqrt(floor)))

    # Either way gives V diag(shared) V' + diag(own), and so does their mixture.
    shared = _keep_clear(values, noise)
    own = np.maximum(1 - np.square(vectors) @ shared, _LEAST_OWN)
    shared = breadth * shared + (1 - breadth) * np.maximum(raised - floor, 0)
    own = breadth * own + (1 - breadth) * floor
    # In units of each column's own part, that is the identity plus a matrix of the same rank.
    values, vectors = _spectrum((vectors * np.sqrt(shared)).T / np.sqrt(own))
    return Root(vectors, np.sqrt(1 + values), 1.0)


def _raise_small(values: Floats, noise: float) -> Floats:
    """Raise the sample correlations' eigenvalues below 1, by more the more `noise` they have.

    They are too small in a short sample, and an optimiser would seek them out. They are raised by a
    power, which leaves two close assets close.
    """
    raised = np.minimum((np.maximum(values, 0) + noise**2) ** (1 - noise), 1)
    return np.maximum(values, raised)


def _keep_clear(values: Floats, noise: float) -> Floats:
    """Keep the eigenvalues that are clearly above those of noise, and less of each smaller one.

    With q columns for each row, independent columns give eigenvalues from (1 - sqrt q)^2 to
    (1 + sqrt q)^2, by Marchenko and Pastur's law.
    """
    reach = np.sqrt(noise / (1 - noise))
    band = (1 - reach) ** 2, _CLEAR * (1 + reach) ** 2
    return np.asarray(np.maximum(values, 0) * np.interp(values, band, (0, 1)))


def _spectrum(x: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of x'x.

    With more columns than rows they come from xx', and those of zero are left out.
    """
    rows, columns = x.shape
    if columns <= rows:
        return np.linalg.eigh(x.T @ x)
    values, by_row = np.linalg.eigh(x @ x.T)
    kept = values > _NEGLIGIBLE * values[-1]
    return values[kept], x.T @ (by_row[:, kept] / np.sqrt(values[kept]))
