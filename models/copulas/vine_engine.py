"""The bridge to pyvinecopulib, which is slow to import: its vines, with pairs of our own."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pyvinecopulib as pv
from pyvinecopulib.core import BicopBase, VinecopBase

from tailcast.models.copulas.est import EstCopula, EstPair
from tailcast.models.copulas.t_pair import TPair, fit_t_pair
from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape
from tailcast.models.numerics.likelihood import Criterion

_THEIR_NAMES = {"independence": "indep", "t": "student"}
_PARAMETERS = {
    "independence": [],
    "gaussian": ["rho"],
    "t": ["rho", "nu"],
    "tawn": ["psi1", "psi2", "theta"],
}


class _EstEdge(BicopBase[Any]):
    def __init__(self, law: EstPair) -> None:
        self.law = law

    def _pdf_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return np.exp(self.law.logpdf(u))

    def _hfunc1_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return self.law.h(u[:, 0], u[:, 1])

    def _hfunc2_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return self.law.flipped.h(u[:, 1], u[:, 0])

    def _hinv1_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return self.law.h_inverse(u[:, 0], u[:, 1])

    def _hinv2_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return self.law.flipped.h_inverse(u[:, 1], u[:, 0])

    def _flip_raw(self) -> Self:
        return type(self)(self.law.flipped)


class _QuickTEdge(BicopBase[Any]):
    """For simulation only."""

    def __init__(self, law: TPair) -> None:
        self.law = law

    def _pdf_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return np.asarray(_t_edge(self.law).pdf(u))

    def _hfunc1_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return self.law.h(u[:, 0], u[:, 1])

    def _hfunc2_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return self.law.h(u[:, 1], u[:, 0])

    def _hinv1_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return self.law.h_inverse(u[:, 0], u[:, 1])

    def _hinv2_raw(self, u: Floats, *, x: Any = None) -> Floats:
        return self.law.h_inverse(u[:, 1], u[:, 0])


class _MixedVine(VinecopBase[Any]):
    """A vine whose pairs need not be pyvinecopulib's own."""

    def __init__(self, pairs: list[list[Any]], structure: pv.RVineStructure) -> None:
        self.pair_copulas = pairs
        self._bind_vine(structure)

    def get_pair_copula(self, tree: int, edge: int) -> Any:
        return self.pair_copulas[tree][edge]

    def set_pair_copulas(self, pair_copulas: list[list[Any]]) -> None:
        self.pair_copulas = pair_copulas


def build(matrix: list[list[int]], pairs: list[list[dict[str, Any]]], quick: bool = False) -> Any:
    """A `quick` vine's quantiles are good to 1e-6, which is enough for simulation."""

    def edge(pair: dict[str, Any]) -> Any:
        is_t = quick and pair["family"] == "t"
        return _QuickTEdge(TPair(**pair["parameters"])) if is_t else _edge(pair)

    try:
        structure = pv.RVineStructure.from_matrix(np.array(matrix, dtype=np.uint64))
        edges = [list(map(edge, row)) for row in pairs]
    except RuntimeError as error:
        raise InputError(f"not a valid vine: {error}") from None
    if not all(isinstance(edge, pv.Bicop) for row in edges for edge in row):
        return _MixedVine(edges, structure)
    return pv.Vinecop.from_structure(structure=structure, pair_copulas=edges)


def select(
    u: Floats,
    structure: pv.RVineStructure | None,
    families: Sequence[str],
    criterion: Criterion,
    trees: int,
    invert_tau: bool,
) -> tuple[list[list[int]], list[list[dict[str, Any]]], list[Event]]:
    """Fit tree by tree, choosing each edge's family; and by Dissmann's rule a missing structure."""
    theirs = [_their_family(name) for name in families if name not in ("t", "est")]
    options: dict[str, Any] = {
        "family_set": theirs or [_their_family("independence")],
        "selection_criterion": criterion,
        "parametric_method": "itau" if invert_tau else "mle",
    }
    controls = pv.FitControlsVinecop(**options, trunc_lvl=trees)
    events: list[Event] = []

    def fit_edge(tree: int, edge: int, data: Floats, *_: Any, **__: Any) -> Any:
        found: list[tuple[float, Any, tuple[Event, ...]]] = []
        if theirs:
            rival = pv.Bicop.from_data(data, controls=pv.FitControlsBicop(**options))
            found.append((getattr(rival, criterion)(data), rival, ()))
        if "t" in families:
            law, loglik = fit_t_pair(
                data, pv.utils.wdm(data[:, 0], data[:, 1], "kendall"), invert_tau
            )
            penalty = 4 if criterion == "aic" else 2 * math.log(len(data))
            found.append((penalty - 2 * loglik, _t_edge(law), ()))
        if "est" in families:
            fit = EstCopula().fit(data)
            assert isinstance(fit.dependence, EstPair)
            found.append((getattr(fit, criterion), _EstEdge(fit.dependence), fit.events))
        best, noted = min(found, key=lambda candidate: candidate[0])[1:]
        events.extend(noted)
        return best

    vine: Any
    if len(theirs) == len(families):
        vine = pv.Vinecop.from_data(u, structure=structure, controls=controls)
    elif structure is None:
        vine = _MixedVine([], pv.RVineStructure(u.shape[1])).select(u, controls, fit_edge=fit_edge)
    else:
        vine = _MixedVine([], structure).fit(u, controls, fit_edge=fit_edge)
    return (
        np.asarray(vine.matrix).tolist(),
        [list(map(_record, row)) for row in vine.pair_copulas],
        events,
    )


def star(roots: list[int], trees: int) -> pv.RVineStructure:
    """The C-vine whose trees have these columns as roots, in turn."""
    return pv.CVineStructure([column + 1 for column in roots[::-1]], trees)


def path(order: list[int], trees: int) -> pv.RVineStructure:
    """The D-vine whose first tree joins neighbours in `order`."""
    return pv.DVineStructure([column + 1 for column in order[::-1]], trees)


def pair_shapes(pair: dict[str, Any]) -> list[Shape]:
    edge = _edge(pair)
    if isinstance(edge, _EstEdge):
        return EstCopula().shapes(edge.law)
    limits = (np.ravel(edge.parameters_lower_bounds), np.ravel(edge.parameters_upper_bounds))
    return [
        Shape(name, low + 1e-6, high - 1e-6, low, "inverse" if name == "nu" else "linear")
        for name, low, high in zip(pair["parameters"], *map(list, limits), strict=False)
    ]


def _their_family(name: str) -> pv.BicopFamily:
    family: pv.BicopFamily = getattr(pv.BicopFamily, _THEIR_NAMES.get(name, name))
    return family


def _t_edge(law: TPair) -> pv.Bicop:
    return pv.Bicop(_their_family("t"), 0, np.array([[law.rho], [law.nu]]))


def _edge(pair: dict[str, Any]) -> Any:
    if pair["family"] == "est":
        return _EstEdge(EstPair(2, **pair["parameters"]))
    values = [[float(pair["parameters"][name])] for name in _names(pair["family"])]
    parameters = np.array(values) if values else np.empty((0, 0))
    return pv.Bicop(_their_family(pair["family"]), pair.get("rotation", 0), parameters)


def _record(edge: Any) -> dict[str, Any]:
    if isinstance(edge, _EstEdge):
        return {"family": "est", "rotation": 0, "parameters": edge.law.params}
    family = {theirs: ours for ours, theirs in _THEIR_NAMES.items()}.get(
        edge.family.name, edge.family.name
    )
    parameters = dict(zip(_names(family), np.ravel(edge.parameters).tolist(), strict=True))
    return {"family": family, "rotation": edge.rotation, "parameters": parameters}


def _names(family: str) -> list[str]:
    return _PARAMETERS.get(family, ["theta", "delta"] if family.startswith("bb") else ["theta"])
