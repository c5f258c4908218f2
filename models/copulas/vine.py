"""Regular vines: a copula built from pair copulas. pyvinecopulib knows their structures."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from tailcast.models.copulas.dependence import Dependence, to_logits
from tailcast.models.errors import InputError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import log


@dataclass(frozen=True)
class Vine(Dependence):
    """A regular vine copula.

    `matrix` is pyvinecopulib's R-vine array, and `pairs` holds each tree's pair copulas.

    A pair is {"family", "rotation", "parameters"}. Probabilities are kept within 1e-10 of 0 and 1.
    """

    matrix: list[list[int]]
    pairs: list[list[dict[str, Any]]]

    step = 5e-4

    def __post_init__(self) -> None:
        _ = self._engine

    @cached_property
    def _engine(self) -> Any:
        from tailcast.models.copulas import vine_engine

        return vine_engine.build(self.matrix, self.pairs)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the parameters only, so that the engine is not sent to a worker."""
        return {"dim": self.dim, **self.params}

    def logit_logpdf(self, logit: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(self._engine.pdf(special.expit(logit)), 1e-300)))

    def transform(self, draws: Floats) -> Floats:
        from tailcast.models.copulas import vine_engine

        u = vine_engine.simulate(self._engine.structure, self.pairs, draws)
        return log(u / (1 - u), in_place=True)

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        """Apply the Rosenblatt transform, conditioning the columns in the vine's own order."""
        return to_logits(self._engine.rosenblatt(special.expit(logit)))

    def leading(self, dim: int) -> Dependence:
        if dim != self.dim:
            raise InputError("the margins of a vine have no closed form")
        return self

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """NaN in both tails, as it is not known for pairs that the first tree does not join."""
        return math.nan, math.nan

    @property
    def edges(self) -> dict[str, dict[str, Any]]:
        """Each pair under a name like "0,2|1", with columns counted from 0."""
        named = {}
        for tree, row in enumerate(self.pairs):
            for edge, pair in enumerate(row):
                column = [line[edge] - 1 for line in self.matrix]
                given = "|" * bool(tree) + ",".join(map(str, column[:tree]))
                named[f"{column[self.dim - 1 - edge]},{column[tree]}{given}"] = pair
        return named

    @property
    def vector(self) -> dict[str, float]:
        return {
            f"{edge}.{name}": value
            for edge, pair in self.edges.items()
            for name, value in pair["parameters"].items()
        }

    def with_vector(self, vector: dict[str, float]) -> Self:
        moved = iter(
            {**pair, "parameters": {name: vector[f"{edge}.{name}"] for name in pair["parameters"]}}
            for edge, pair in self.edges.items()
        )
        return replace(self, pairs=[[next(moved) for _ in row] for row in self.pairs])

    @property
    def scalars(self) -> dict[str, float]:
        """The number of edges of each family."""
        counts = Counter(pair["family"] for pair in self.edges.values())
        return {f"edges.{family}": float(count) for family, count in counts.items()}
