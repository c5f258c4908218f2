"""The contract of a copula at given parameters. Probabilities travel as logits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.errors import InputError
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats, finite_array
from tailcast.models.numerics.draws import Sampling, uniforms
from tailcast.models.numerics.ranks import kendall_matrix, mean_of_pairs


@dataclass(frozen=True)
class Dependence(ABC):
    """A copula in `dim` dimensions. Its other dataclass fields are its parameters."""

    dim: int

    step: ClassVar[float] = 1e-5
    """The relative step of finite differences in a parameter."""

    @abstractmethod
    def logit_logpdf(self, logit: Floats) -> Floats:
        """The log-density at each row of logits, shape (rows, dim)."""

    @abstractmethod
    def transform(self, draws: Floats) -> Floats:
        """Turn independent uniforms, shape (n, drivers), into logits of a sample, (n, dim)."""

    @abstractmethod
    def logit_rosenblatt(self, logit: Floats) -> Floats:
        """Return the logit of each column's probability, given the columns before it."""

    @property
    def kendall_tau(self) -> float:
        """Kendall's tau, averaged over all pairs. By default simulated, to about 0.005."""
        rng = np.random.default_rng(0)
        sample = rng.permutation(self.transform(uniforms(4096, self.drivers, rng, "sobol")))
        return mean_of_pairs(kendall_matrix(sample, lags=128))

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The lower and upper tail dependence coefficients, averaged over all pairs."""
        return 0.0, 0.0

    @property
    def drivers(self) -> int:
        """How many uniforms one sampled row takes."""
        return self.dim

    def leading(self, dim: int) -> "Dependence":
        """The copula of the first `dim` columns."""
        return replace(self, dim=dim)

    @property
    def params(self) -> dict[str, Any]:
        given = ((field.name, getattr(self, field.name)) for field in fields(self)[1:])
        return {name: value for name, value in given if value is not None}

    @property
    def vector(self) -> dict[str, float]:
        """The parameters as named numbers, for optimisers."""
        return self.params

    def with_vector(self, vector: dict[str, float]) -> Self:
        """The same family with all of `vector` replaced."""
        return replace(self, **vector)  # type: ignore[arg-type]

    @property
    def scalars(self) -> dict[str, float]:
        """The few parameters that are worth following over time."""
        return self.vector

    @property
    def by_column(self) -> dict[str, list[float]]:
        """Parameters of which each asset has its own."""
        return {}

    @property
    def summary(self) -> dict[str, float]:
        lower, upper = self.tail_dependence
        numbers = {
            **self.scalars,
            "tau": self.kendall_tau,
            "tail_lower": lower,
            "tail_upper": upper,
        }
        return {name: float(value) for name, value in numbers.items() if np.isfinite(value)}

    def rough_logpdf(self, logit: Floats) -> Floats:
        """Return `logit_logpdf` for optimisers, which need no refining of tabulated quantiles."""
        return self.logit_logpdf(logit)

    def scores(self, logit: Floats, names: list[str]) -> tuple[Floats, list[Floats]]:
        """`rough_logpdf`, and its derivative with respect to each of `names` in `vector`."""
        return self.rough_logpdf(logit), [self._difference(logit, name) for name in names]

    def _difference(self, logit: Floats, name: str) -> Floats:
        down, up = self.neighbours(name, self.step)
        width = up.vector[name] - down.vector[name]
        return (up.rough_logpdf(logit) - down.rough_logpdf(logit)) / width

    def neighbours(self, name: str, step: float) -> tuple[Self, Self]:
        """Return the laws a little below and above this one in the parameter `name`.

        Where the parameter's range ends, this law itself stands in.
        """
        vector, laws = self.vector, []
        for sign in (-1, 1):
            value = vector[name] + sign * step * max(abs(vector[name]), 1)
            try:
                laws.append(self.with_vector({**vector, name: value}))
            except InputError:
                laws.append(self)
        return laws[0], laws[1]

    def logpdf(self, u: ArrayLike) -> Floats:
        return self.logit_logpdf(self._rows(u))

    def rosenblatt(self, u: ArrayLike) -> Floats:
        """Apply the Rosenblatt transform, which makes a sample of this copula independent."""
        return np.asarray(special.expit(self.logit_rosenblatt(self._rows(u))))

    def sample(
        self, n: int, rng: np.random.Generator | int, sampling: Sampling = "pseudo"
    ) -> Floats:
        """Draw `n` rows of dependent uniforms. Sobol rows are more even, but not independent."""
        draws = uniforms(n, self.drivers, np.random.default_rng(rng), sampling)
        return np.asarray(special.expit(self.transform(draws)))

    def h(self, given: ArrayLike, u: ArrayLike) -> Floats:
        """Return the h-function P(U2 <= u | U1 = given), for the first two columns."""
        return self.leading(2).rosenblatt(np.column_stack(np.broadcast_arrays(given, u)))[:, 1]

    def h_inverse(self, given: ArrayLike, p: ArrayLike) -> Floats:
        logit = to_logits(np.column_stack(np.broadcast_arrays(given, p)))
        return np.asarray(special.expit(self.leading(2).logit_h_inverse(*logit.T)))

    def logit_h_inverse(self, given: Floats, wanted: Floats) -> Floats:
        """Invert a pair's h-function by bisection, in logits."""
        middle = np.zeros_like(wanted)
        for width in 64 / 2.0 ** np.arange(1, 50):
            found = self.logit_rosenblatt(np.column_stack([given, middle]))[:, 1]
            middle = middle + np.where(found < wanted, width, -width)
        return middle

    def _rows(self, u: ArrayLike) -> Floats:
        logit = to_logits(np.atleast_2d(np.asarray(u)))
        if logit.shape[1] != self.dim:
            raise InputError(f"u must have {self.dim} columns, not {logit.shape[1]}")
        return logit


@dataclass(frozen=True)
class Pair(Dependence):
    """A copula that exists in two dimensions only, sampled through its inverse h-function."""

    def __post_init__(self) -> None:
        if self.dim != 2 or not self._valid:
            raise InputError(f"{self} is outside the family's range")

    @property
    @abstractmethod
    def _valid(self) -> bool: ...

    @abstractmethod
    def logit_h(self, given: Floats, other: Floats) -> Floats: ...

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        return np.column_stack([logit[:, 0], self.logit_h(*logit.T)])

    def transform(self, draws: Floats) -> Floats:
        first, second = logits.from_probability(draws).T
        return np.column_stack([first, self.logit_h_inverse(first, second)])


def to_logits(u: ArrayLike) -> Floats:
    """Convert probabilities to finite logits.

    Exact zeros and ones move to the nearest floating-point number inside.
    """
    logit = logits.from_probability(finite_array(u, "u", ("row", "column")))
    limits = np.finfo(np.float64)
    return np.asarray(np.clip(logit, np.log(limits.tiny), -np.log(limits.epsneg)))
