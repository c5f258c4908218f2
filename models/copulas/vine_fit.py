"""Fitting vines: the choice of structure, then sequential and optionally joint likelihood."""

from dataclasses import replace
from itertools import combinations
from typing import Annotated, Literal, Self, TypeAlias, get_args

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from tailcast.models.copulas.base import Estimator
from tailcast.models.copulas.correlation import repair
from tailcast.models.copulas.dependence import Dependence
from tailcast.models.copulas.search import climb
from tailcast.models.copulas.vine import Vine
from tailcast.models.errors import InputError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape
from tailcast.models.numerics.likelihood import Criterion, Estimate
from tailcast.models.numerics.ranks import kendall_matrix, unit_diagonal

PairFamily: TypeAlias = Literal[
    "independence",
    "gaussian",
    "t",
    "clayton",
    "gumbel",
    "frank",
    "joe",
    "bb1",
    "bb6",
    "bb7",
    "bb8",
    "tawn",
    "est",
]


class VineCopula(Estimator):
    """`order` lists a C-vine's roots or a D-vine's path, as columns from 0; else it is chosen.

    Each edge takes the best of `families` and their rotations. `trees` truncates the vine, and
    `joint` goes on from the tree-by-tree estimate to the maximum of the whole likelihood.
    """

    family: str = "vine"
    structure: Literal["r", "c", "d"] = "r"
    order: tuple[int, ...] | None = None
    families: Annotated[tuple[PairFamily, ...], Field(min_length=1)] = (
        "independence",
        "gaussian",
        "t",
        "clayton",
        "gumbel",
        "frank",
    )
    criterion: Criterion = "bic"
    method: Literal["ml", "kendall"] = "ml"
    trees: Annotated[int, Field(ge=1)] | None = None
    joint: bool = False
    law = Vine

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.order is not None and self.structure == "r":
            raise ValueError("`order` needs the structure c or d")
        others = set(self.families) - set(get_args(PairFamily)[:7])
        if self.method == "kendall" and (others or self.joint):
            raise ValueError(
                f"tau cannot determine {min(others, default='a joint fit')}; use method ml"
            )
        return self

    @property
    def is_maximum(self) -> bool:
        return self.method == "ml"

    def check(self, dim: int) -> None:
        if self.order is not None and sorted(self.order) != list(range(dim)):
            raise InputError(f"the vine's order must list each column from 0 to {dim - 1} once")

    def seconds(self, dim: int) -> float:
        edges = dim * min(self.trees or dim, dim // 2)
        return edges * (2.0 if "est" in self.families else 0.02) * (1 + self.joint * edges)

    def shapes(self, law: Dependence) -> list[Shape]:
        from tailcast.models.copulas import vine_engine

        assert isinstance(law, Vine)
        return [
            replace(shape, name=f"{edge}.{shape.name}")
            for edge, pair in law.edges.items()
            for shape in vine_engine.pair_shapes(pair)
        ]

    def _estimate(self, logit: Floats) -> Estimate[Dependence]:
        from tailcast.models.copulas import vine_engine

        dim = logit.shape[1]
        trees = min(self.trees or dim, dim - 1)
        if dim == 2:
            structure = vine_engine.path([0, 1], trees)
        elif self.structure == "c":
            structure = vine_engine.star(list(self.order or _roots(kendall_matrix(logit))), trees)
        elif self.structure == "d":
            structure = vine_engine.path(list(self.order or _path(kendall_matrix(logit))), trees)
        else:
            structure = None
        u = special.expit(logit)
        matrix, pairs, events = vine_engine.select(
            u, structure, self.families, self.criterion, trees, self.method == "kendall"
        )
        law = Vine(dim, matrix, pairs)
        if self.joint:
            return climb([law], self.shapes(law), logit, gain=1e-4)
        return Estimate(law, len(law.vector), tuple(dict.fromkeys(events)))


def _roots(tau: Floats) -> list[int]:
    """Each root is the column most correlated with the rest, given the roots before it."""
    corr, left, roots = repair(np.sin(np.pi / 2 * tau)), list(range(len(tau))), []
    while left:
        best = int(np.abs(np.arcsin(np.clip(corr, -1, 1))).sum(axis=1).argmax())
        roots.append(left.pop(best))
        partial = corr - np.outer(corr[best], corr[best])
        corr = unit_diagonal(np.delete(np.delete(partial, best, 0), best, 1))
    return roots


def _path(tau: Floats) -> list[int]:
    """A path with a large sum of |tau| between neighbours, found by reversing stretches."""
    dim = len(tau)
    strength = np.pad(np.abs(tau), (0, 1))  # a stop that joins both ends at no gain
    tour, improved = [dim, *range(dim), dim], True
    while improved:
        improved = False
        for i, j in combinations(range(1, dim + 1), 2):
            a, b, c, d = tour[i - 1], tour[i], tour[j], tour[j + 1]
            if strength[a, c] + strength[b, d] > strength[a, b] + strength[c, d] + 1e-12:
                tour[i : j + 1], improved = tour[i : j + 1][::-1], True
    return tour[1:-1]
