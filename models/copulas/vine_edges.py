"""Pairs of our own as edges of pyvinecopulib's vines, and any edge to and from plain numbers."""

from typing import Any, Self, TypeAlias

import numpy as np
import pyvinecopulib as pv
from pyvinecopulib.core import BicopBase

from tailcast.models.copulas.est import EstCopula, EstPair
from tailcast.models.copulas.quick_pairs import ClaytonPair, FrankPair, GumbelPair
from tailcast.models.copulas.t_pair import TPair, inside
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape

_THEIR_NAMES = {"independence": "indep", "t": "student"}
_PARAMETERS = {
    "independence": [],
    "gaussian": ["rho"],
    "t": ["rho", "nu"],
    "tawn": ["psi1", "psi2", "theta"],
}
_Exchangeable: TypeAlias = TPair | ClaytonPair | GumbelPair | FrankPair


class EstEdge(BicopBase[Any]):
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


class TEdge:
    """A t edge for fitting and evaluating a vine, without `BicopBase`'s costly checks."""

    def __init__(self, law: TPair) -> None:
        self.law = law
        self._latest: tuple[Floats, Floats] | None = None

    def pdf(self, u: Floats) -> Floats:
        return np.exp(self.law.logpdf_at(*self._quantiles(u)))

    def hfunc1(self, u: Floats) -> Floats:
        return self.law.h_at(*self._quantiles(u))

    def hfunc2(self, u: Floats) -> Floats:
        return self.law.h_at(*self._quantiles(u)[::-1])

    def flip(self) -> Self:
        return self

    def _quantiles(self, u: Floats) -> Floats:
        """Return the t quantiles of `u`.

        They are cached, since a cascade asks all three questions of the same rows.
        """
        if (latest := self._latest) is None or not np.array_equal(latest[0], u):
            latest = self._latest = u.copy(), self.law.exact_quantiles(inside(u.T))
        return latest[1]


class SimulatedEdge:
    """An edge with the methods that simulation needs, on vectors of probabilities."""

    def __init__(self, edge: Any) -> None:
        self._edge = edge

    def second_given_first(self, first: Floats, second: Floats) -> Floats:
        return np.asarray(self._edge.hfunc1(np.column_stack([first, second])))

    def first_at(self, level: Floats, second: Floats) -> Floats:
        """The first variable's `level` quantile, given the second."""
        return np.asarray(self._edge.hinv2(np.column_stack([level, second])))


class _QuickEdge(SimulatedEdge):
    """An edge simulated by direct formulas, in any rotation.

    A rotation mirrors the first variable, the second or both.
    """

    def __init__(self, law: _Exchangeable, rotation: int = 0) -> None:
        self._law, self._mirrored = law, (rotation in (90, 180), rotation in (180, 270))

    def second_given_first(self, first: Floats, second: Floats) -> Floats:
        return self._mirror(1, self._law.h(self._mirror(0, first), self._mirror(1, second)))

    def first_at(self, level: Floats, second: Floats) -> Floats:
        return self._mirror(0, self._law.h_inverse(self._mirror(1, second), self._mirror(0, level)))

    def _mirror(self, variable: int, u: Floats) -> Floats:
        return 1 - u if self._mirrored[variable] else u


def edge_of(pair: dict[str, Any]) -> Any:
    """Build the edge that a pair's record describes.

    pyvinecopulib raises `RuntimeError` for parameters outside a family's range.
    """
    if pair["family"] == "est":
        return EstEdge(EstPair(2, **pair["parameters"]))
    library_edge = _their_edge(pair)
    return TEdge(TPair(**pair["parameters"])) if pair["family"] == "t" else library_edge


def simulated_edge_of(pair: dict[str, Any]) -> SimulatedEdge:
    family, theta = pair["family"], pair["parameters"].get("theta")
    if family == "t":
        return _QuickEdge(TPair(**pair["parameters"]))
    if family == "frank" and theta:
        return _QuickEdge(FrankPair(abs(theta)), 0 if theta > 0 else 90)
    if family in ("clayton", "gumbel"):
        law = ClaytonPair(theta) if family == "clayton" else GumbelPair(theta)
        return _QuickEdge(law, pair.get("rotation", 0))
    return SimulatedEdge(edge_of(pair))


def record_of(edge: Any) -> dict[str, Any]:
    if isinstance(edge, EstEdge):
        return {"family": "est", "rotation": 0, "parameters": edge.law.params}
    if isinstance(edge, TEdge):
        return {"family": "t", "rotation": 0, "parameters": edge.law._asdict()}
    family = {library_name: name for name, library_name in _THEIR_NAMES.items()}.get(
        edge.family.name, edge.family.name
    )
    parameters = dict(zip(_names(family), np.ravel(edge.parameters).tolist(), strict=True))
    return {"family": family, "rotation": edge.rotation, "parameters": parameters}


def pair_shapes(pair: dict[str, Any]) -> list[Shape]:
    if pair["family"] == "est":
        return EstCopula().shapes(edge_of(pair).law)
    edge = _their_edge(pair)
    limits = (np.ravel(edge.parameters_lower_bounds), np.ravel(edge.parameters_upper_bounds))
    return [
        Shape(name, low + 1e-6, high - 1e-6, low, "inverse" if name == "nu" else "linear")
        for name, low, high in zip(pair["parameters"], *map(list, limits), strict=False)
    ]


def their_family(name: str) -> pv.BicopFamily:
    family: pv.BicopFamily = getattr(pv.BicopFamily, _THEIR_NAMES.get(name, name))
    return family


def _their_edge(pair: dict[str, Any]) -> pv.Bicop:
    values = [[float(pair["parameters"][name])] for name in _names(pair["family"])]
    parameters = np.array(values) if values else np.empty((0, 0))
    return pv.Bicop(their_family(pair["family"]), pair.get("rotation", 0), parameters)


def _names(family: str) -> list[str]:
    return _PARAMETERS.get(family, ["theta", "delta"] if family.startswith("bb") else ["theta"])
