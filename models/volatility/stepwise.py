"""A fitted filter whose variance moves by a family's own step."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tailcast.models.numerics.arrays import Floats


@dataclass(frozen=True)
class StepwiseFilter:
    """A fitted filter of a `FilterFamily`, which is its `family`.

    `initial` and `params` are for the returns over `scale`.
    """

    family: Any
    params: dict[str, float]
    mu: float
    scale: float
    initial: float

    arma: ClassVar[int] = 0

    @property
    def summary(self) -> dict[str, float]:
        return {"mu": self.mu, **self.params}

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "family": self.family.model_dump(mode="json")}

    def predict(self, y: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of each row and of the next, from earlier rows only."""
        params = {name: np.array([value]) for name, value in self.params.items()}
        variances = self.family.variances((y - self.mu) / self.scale, self.initial, params)
        return np.full(y.size + 1, self.mu), self.scale * np.sqrt(variances[:, 0])

    def standardised(self, y: Floats) -> Floats:
        return (y - self.mu) / self.predict(y)[1][:-1]

    def simulate(self, y: Floats, innovations: Iterable[Floats]) -> Iterator[Floats]:
        """Continue `y` along many paths: one value per path for each array of `innovations`."""
        variance = (self.predict(y)[1][-1:] / self.scale) ** 2
        for z in innovations:
            shock = np.sqrt(variance) * z
            yield self.mu + self.scale * shock
            # A path that has exploded has long since hit the limits on returns.
            with np.errstate(over="ignore"):
                variance = np.minimum(self.family.step(variance, shock, **self.params), 1e12)
