"""The Gaussian copula."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from tailcast.models import logits
from tailcast.models.arrays import Floats
from tailcast.models.copulas.base import Copula, Dependence
from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.likelihood import NOT_CONVERGED, Estimate

_SINGULAR = 1e-6


@dataclass(frozen=True)
class Gaussian(Dependence):
    """The dependence of a multivariate normal law with correlation matrix `corr`."""

    corr: list[list[float]]

    def __post_init__(self) -> None:
        corr = np.asarray(self.corr)
        if not (
            corr.shape == (self.dim, self.dim)
            and np.allclose(corr, corr.T)
            and np.allclose(np.diag(corr), 1)
            and np.linalg.eigvalsh(corr)[0] > 0
        ):
            raise InputError(f"corr must be a positive definite correlation matrix of {self.dim}")

    @cached_property
    def _root(self) -> Floats:
        return np.linalg.cholesky(np.asarray(self.corr, dtype=np.float64))

    def logit_logpdf(self, logit: Floats) -> Floats:
        scores = logits.to_normal(logit)
        white = linalg.solve_triangular(self._root, scores.T, lower=True).T
        return np.asarray(
            (scores * scores - white * white).sum(axis=1) / 2 - np.log(np.diag(self._root)).sum()
        )

    def transform(self, draws: Floats) -> Floats:
        return logits.from_normal(special.ndtri(draws) @ self._root.T)

    @property
    def kendall_tau(self) -> float:
        return float(2 / np.pi * np.arcsin(self._pairs).mean())

    @property
    def summary(self) -> dict[str, float]:
        return {"rho": float(self._pairs.mean()), **super().summary}

    @property
    def _pairs(self) -> Floats:
        return np.asarray(self.corr, dtype=np.float64)[np.triu_indices(self.dim, 1)]


class GaussianCopula(Copula):
    """Maximum likelihood over all correlation matrices."""

    family: str = "gaussian"
    law = Gaussian

    def _estimate(self, logit: Floats) -> Estimate[Dependence]:
        scores = logits.to_normal(logit)
        rows, dim = scores.shape
        moments = scores.T @ scores / rows
        corr = _unit_diagonal(moments)
        events: tuple[Event, ...]
        if np.linalg.eigvalsh(corr)[0] < _SINGULAR:
            corr = _unit_diagonal(corr + _SINGULAR * np.eye(dim))
            detail = (
                "some assets are combinations of others in this window, so no maximum exists; "
                f"used the scores' correlations with {_SINGULAR:g} added to the diagonal"
            )
            events = (Event("singular-correlation", detail),)
        else:
            corr, converged = _fisher_scoring(moments, corr)
            events = () if converged else (NOT_CONVERGED,)
        return Estimate(Gaussian(dim, corr.tolist()), dim * (dim - 1) // 2, events)


def _unit_diagonal(matrix: Floats) -> Floats:
    scale = np.sqrt(np.diag(matrix))
    corr = (matrix + matrix.T) / 2 / np.outer(scale, scale)
    np.fill_diagonal(corr, 1)
    return np.asarray(corr)


def _fisher_scoring(moments: Floats, corr: Floats) -> tuple[Floats, bool]:
    """Minimise log|R| + tr(R^-1 S) over correlation matrices R, given second moments S.

    At the minimum R = S + R diag(k) R, where the multipliers k give R its unit diagonal.
    """

    def loss(candidate: Floats) -> float:
        try:
            factor = linalg.cho_factor(candidate)
        except linalg.LinAlgError:
            return np.inf
        determinant = 2 * np.log(np.diag(factor[0])).sum()
        return float(determinant + np.trace(linalg.cho_solve(factor, moments)))

    current = loss(corr)
    for _ in range(500):
        multipliers = np.linalg.solve(corr * corr, 1 - np.diag(moments))
        step = moments + (corr * multipliers) @ corr - corr
        for halvings in range(30):
            if (trial := loss(corr + step / 2**halvings)) <= current:
                break
        else:
            return corr, True
        corr, gain, current = _unit_diagonal(corr + step / 2**halvings), current - trial, trial
        if gain < 1e-13:
            return corr, True
    return corr, False
