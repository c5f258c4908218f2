"""The bridge to pyvinecopulib, which is slow to import: its vines, with pairs of our own."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyvinecopulib as pv
from pyvinecopulib.core import VinecopBase

from tailcast.models.copulas.est import EstCopula, EstPair
from tailcast.models.copulas.pair_screen import best_loglik
from tailcast.models.copulas.t_pair import fit_t_pair, inside
from tailcast.models.copulas.vine_edges import (
    EstEdge,
    TEdge,
    edge_of,
    record_of,
    simulated_edge_of,
    their_family,
)
from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.likelihood import Criterion

_OURS = {"t", "est"}


class _MixedVine(VinecopBase[Any]):
    """A vine whose pairs need not be pyvinecopulib's own."""

    def __init__(self, pairs: list[list[Any]], structure: pv.RVineStructure) -> None:
        self.pair_copulas = pairs
        self._bind_vine(structure)

    def get_pair_copula(self, tree: int, edge: int) -> Any:
        return self.pair_copulas[tree][edge]

    def set_pair_copulas(self, pair_copulas: list[list[Any]]) -> None:
        self.pair_copulas = pair_copulas


def build(matrix: list[list[int]], pairs: list[list[dict[str, Any]]]) -> Any:
    try:
        structure = pv.RVineStructure.from_matrix(np.array(matrix, dtype=np.uint64))
        edges = [list(map(edge_of, row)) for row in pairs]
    except RuntimeError as error:
        raise InputError(f"not a valid vine: {error}") from None
    if not all(isinstance(edge, pv.Bicop) for row in edges for edge in row):
        return _MixedVine(edges, structure)
    return pv.Vinecop.from_structure(structure=structure, pair_copulas=edges)


def simulate(
    structure: pv.RVineStructure, pairs: list[list[dict[str, Any]]], draws: Floats
) -> Floats:
    """Sample a vine by the inverse Rosenblatt transform (Dissmann et al., 2013).

    The quantiles are good to 1e-6.

    The variable that all others depend on takes the first column, where Sobol points are most even.
    """
    dim = structure.dim
    # By tree and place in the order: the probability of that place's variable given those that it
    # meets in earlier trees, and of the last of those given all the rest.
    conditionals: dict[tuple[int, int], Floats] = {}
    partners: dict[tuple[int, int], Floats] = {}
    for place, level in zip(reversed(range(dim)), inside(draws.T), strict=True):
        trees = min(len(pairs), dim - 1 - place)
        conditionals[trees, place] = level
        for tree in reversed(range(trees)):
            edge, source = simulated_edge_of(pairs[tree][place]), structure.min_array(tree, place)
            direct = source == structure.struct_array(tree, place, natural_order=True)
            given = (conditionals if direct else partners)[tree, source - 1]
            conditionals[tree, place] = level = inside(edge.first_at(level, given))
            if structure.needed_hfunc1(tree, place):
                partners[tree + 1, place] = inside(edge.second_given_first(level, given))
    return np.array([conditionals[0, place] for place in np.argsort(structure.order).tolist()]).T


def select(
    u: Floats,
    structure: pv.RVineStructure | None,
    families: Sequence[str],
    by_edge: Mapping[frozenset[int], Sequence[str]],
    criterion: Criterion,
    trees: int,
    invert_tau: bool,
) -> tuple[list[list[int]], list[list[dict[str, Any]]], list[Event]]:
    """Fit tree by tree, choosing each edge's family; and by Dissmann's rule a missing structure.

    `by_edge` has other families for the edges of a given structure that join these two columns.
    """
    options: dict[str, Any] = {
        "selection_criterion": criterion,
        "parametric_method": "itau" if invert_tau else "mle",
    }
    controls = pv.FitControlsVinecop(**options, family_set=_theirs(families), trunc_lvl=trees)
    events: list[Event] = []

    def fit_edge(tree: int, edge: int, data: Floats, *_: Any, **__: Any) -> Any:
        names = families
        if structure is not None:
            joined = structure.order[edge] - 1, structure.struct_array(tree, edge) - 1
            names = by_edge.get(frozenset(joined), families)
        found: list[tuple[float, Any, tuple[Event, ...]]] = []
        rivals = set(names) - _OURS
        if "t" in names:
            tau = pv.utils.wdm(data[:, 0], data[:, 1], "kendall")
            law, loglik = fit_t_pair(data, tau, invert_tau)
            penalty = 2 if criterion == "aic" else math.log(len(data))
            found.append((score := 2 * penalty - 2 * loglik, TEdge(law), ()))
            # Independence scores 0, and any other rival pays for one parameter.
            if rivals and invert_tau and score < 0:
                beaten = score < penalty - 2 * best_loglik(data, tau, rivals) - 0.01
                rivals = set() if beaten else rivals
        if rivals:
            pair_controls = pv.FitControlsBicop(**options, family_set=_theirs(names))
            rival = pv.Bicop.from_data(data, controls=pair_controls)
            found.insert(0, (getattr(rival, criterion)(), rival, ()))
        if "est" in names:
            fit = EstCopula().fit(data)
            assert isinstance(fit.dependence, EstPair)
            found.append((getattr(fit, criterion), EstEdge(fit.dependence), fit.events))
        best, noted = min(found, key=lambda candidate: candidate[0])[1:]
        events.extend(noted)
        return best

    vine: Any
    if not by_edge and _OURS.isdisjoint(families):
        vine = pv.Vinecop.from_data(u, structure=structure, controls=controls)
    elif structure is None:
        vine = _MixedVine([], pv.RVineStructure(u.shape[1])).select(u, controls, fit_edge=fit_edge)
    else:
        vine = _MixedVine([], structure).fit(u, controls, fit_edge=fit_edge)
    return (
        np.asarray(vine.matrix).tolist(),
        [list(map(record_of, row)) for row in vine.pair_copulas],
        events,
    )


def star(roots: list[int], trees: int) -> pv.RVineStructure:
    """The C-vine whose trees have these columns as roots, in turn."""
    return pv.CVineStructure([column + 1 for column in roots[::-1]], trees)


def path(order: list[int], trees: int) -> pv.RVineStructure:
    """The D-vine whose first tree joins neighbours in `order`."""
    return pv.DVineStructure([column + 1 for column in order[::-1]], trees)


def _theirs(names: Sequence[str]) -> list[pv.BicopFamily]:
    """The families that pyvinecopulib fits; it would take an empty list for all."""
    return list(
        map(their_family, [name for name in names if name not in _OURS] or ["independence"])
    )
