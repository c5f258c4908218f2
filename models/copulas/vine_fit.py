"""Fitting vines: the choice of structure, then sequential and optionally joint likelihood."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

import numpy as np
from pydantic import Field, SerializationInfo, field_validator, model_validator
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
from tailcast.models.specs.spec import ONE_OR_MORE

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
_Families: TypeAlias = Annotated[tuple[PairFamily, ...], Field(min_length=1)]
_EDGE = re.compile(r"(\d+),(\d+)(?:\|(\d+(?:,\d+)*))?")


class VineCopula(Estimator):
    """Trees of pair copulas, each of its own family: `matrix`, `pairs`.

    Vines run on pyvinecopulib, which keeps probabilities 1e-10 from 0 and 1, and a t pair's nu
    between 2 and 50. t pairs are fitted and simulated on spline quantiles, within 1e-6. Clayton,
    Gumbel and Frank pairs are simulated by our own formulas, which are quicker and hold further
    into the corners. `fit.dependence.edges` lists the pairs, and a study counts them by family. A
    vine reports no tail dependence, and `h` only for two assets.

    Attributes:
        structure: r: spanning trees of |tau|. c: each root is the asset most correlated with the
            rest. d: a path with high |tau| between neighbours.
        order: The roots of c or the path of d, as columns from 0. By default it is chosen.
        families: Each edge takes the best of these and their rotations. An est edge takes seconds
            to fit.
        edges: Other families for single edges, like {"1,2|0": t, "0,1": [clayton, gumbel]}. A name
            is two columns and, after the bar, those that they are conditioned on. Needs an `order`.
        criterion: Chooses among an edge's families.
        method: kendall inverts each pair's tau, which is quicker; a t pair's nu is still by
            likelihood. Not for the families from bb1 on.
        trees: Truncates the vine after so many.
        joint: Goes on from the tree-by-tree fit to the maximum of the whole likelihood; for few
            assets.
    """

    family: str = "vine"
    structure: Literal["r", "c", "d"] = "r"
    order: tuple[int, ...] | None = None
    families: _Families = (
        "independence",
        "gaussian",
        "t",
        "clayton",
        "gumbel",
        "frank",
    )
    edges: dict[str, Annotated[_Families, ONE_OR_MORE]] = Field(default_factory=dict)
    criterion: Criterion = "bic"
    method: Literal["ml", "kendall"] = "ml"
    trees: Annotated[int, Field(ge=1)] | None = None
    joint: bool = False
    law = Vine

    @field_validator("edges", mode="before")
    @classmethod
    def _in_any_case(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        listed = {k: v if isinstance(v, list | tuple) else [v] for k, v in given.items()}
        return {edge: [str(name).casefold() for name in names] for edge, names in listed.items()}

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.order is not None and self.structure == "r":
            raise ValueError("`order` needs the structure c or d")
        others = set(self.families).union(*self.edges.values()) - set(get_args(PairFamily)[:7])
        if self.method == "kendall" and (others or self.joint):
            raise ValueError(
                f"tau cannot determine {min(others, default='a joint fit')}; use method ml"
            )
        return self

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        if self.edges and self.order is None:
            raise ValueError(
                "`edges` needs the structure c or d and an `order`, which fix the edges"
            )
        known = {_read_edge(name): name for name in self._edge_names()} if self.edges else {}
        for name in self.edges:
            if _read_edge(name) not in known:
                raise ValueError(
                    f"edges: this vine has no edge {name!r}, only {list(known.values())}"
                )
        if len(set(map(_read_edge, self.edges))) < len(self.edges):
            raise ValueError("edges: one edge is named twice")
        return self

    def _edge_names(self) -> Iterator[str]:
        order = self.order or ()
        for i, j in combinations(range(len(order)), 2):
            given = order[:i] if self.structure == "c" else order[i + 1 : j]
            if len(given) < (self.trees or len(order)):
                yield f"{order[i]},{order[j]}" + "|" * bool(given) + ",".join(map(str, given))

    def _described(self, options: dict[str, Any], info: SerializationInfo) -> dict[str, Any]:
        """Omit an empty `edges`, so that a vine keeps its cache key from before that option."""
        kept = {key: value for key, value in options.items() if value or key != "edges"}
        return super()._described(kept, info)

    @property
    def is_maximum(self) -> bool:
        return self.method == "ml"

    def check(self, dim: int) -> None:
        if self.order is not None and sorted(self.order) != list(range(dim)):
            raise InputError(f"the vine's order must list each column from 0 to {dim - 1} once")

    def seconds(self, dim: int) -> float:
        edges = dim * min(self.trees or dim, dim // 2)
        skewed = edges if "est" in self.families else sum("est" in f for f in self.edges.values())
        each = 0.012 if self.method == "ml" else 0.004
        return (2.0 * skewed + each * edges) * (1 + self.joint * edges)

    def shapes(self, law: Dependence) -> list[Shape]:
        from tailcast.models.copulas.vine_edges import pair_shapes

        assert isinstance(law, Vine)
        return [
            replace(shape, name=f"{edge}.{shape.name}")
            for edge, pair in law.edges.items()
            for shape in pair_shapes(pair)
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
        by_edge = {_read_edge(name)[0]: families for name, families in self.edges.items()}
        matrix, pairs, events = vine_engine.select(
            u, structure, self.families, by_edge, self.criterion, trees, self.method == "kendall"
        )
        law = Vine(dim, matrix, pairs)
        if self.joint:
            return climb([law], self.shapes(law), logit, gain=1e-4)
        return Estimate(law, len(law.vector), tuple(dict.fromkeys(events)))


def _read_edge(name: str) -> tuple[frozenset[int], frozenset[int]]:
    """The two columns that an edge joins, and those that it is conditioned on."""
    if not (parts := _EDGE.fullmatch(name.replace(" ", ""))):
        raise ValueError(f'edges: expected a name in quotes like "0,1" or "1,2|0", got {name!r}')
    given = parts[3].split(",") if parts[3] else []
    return frozenset(map(int, parts.group(1, 2))), frozenset(map(int, given))


def _roots(tau: Floats) -> list[int]:
    """Choose the order of a C-vine's roots.

    Each root is the column most correlated with the rest, given the roots before it.
    """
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
