"""A mixture of two copulas."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import field_validator
from scipy import special

from tailcast.models.copulas.base import Copula, CopulaFit, CopulaOption
from tailcast.models.copulas.dependence import Dependence
from tailcast.models.copulas.search import climb
from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape
from tailcast.models.numerics.likelihood import Estimate

_SIDES = ("first", "second")


@dataclass(frozen=True)
class Mixture(Dependence):
    """A mixture of two copulas, with the density weight c_first + (1 - weight) c_second."""

    weight: float
    first: Dependence
    second: Dependence

    def __post_init__(self) -> None:
        if not 0 <= self.weight <= 1:
            raise InputError(f"the weight must lie between 0 and 1, got {self.weight}")

    @property
    def _parts(self) -> dict[str, Dependence]:
        return {"first": self.first, "second": self.second}

    def _weighted(self, logpdfs: list[Floats]) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log([[self.weight], [1 - self.weight]]) + logpdfs)

    def logit_logpdf(self, logit: Floats) -> Floats:
        return logits.log_total(
            self._weighted([p.logit_logpdf(logit) for p in self._parts.values()])
        )

    def scores(self, logit: Floats, names: list[str]) -> tuple[Floats, list[Floats]]:
        part_names = {side: list(_under(side, dict.fromkeys(names, 0.0))) for side in _SIDES}
        logpdfs, scores = zip(
            *(p.scores(logit, part_names[side]) for side, p in self._parts.items()), strict=True
        )
        weighted = self._weighted(list(logpdfs))
        total = logits.log_total(weighted)
        ratios = np.exp(np.minimum(logpdfs - total, 300))
        found = {"weight": ratios[0] - ratios[1]}
        for side, share, rows in zip(_SIDES, np.exp(weighted - total), scores, strict=True):
            found.update(
                {f"{side}.{n}": share * row for n, row in zip(part_names[side], rows, strict=True)}
            )
        return total, [found[name] for name in names]

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        """Mix the parts' Rosenblatt transforms by how well each explains the earlier columns."""
        parts = self._parts.values()
        by_part = np.array([part.logit_rosenblatt(logit) for part in parts])
        result = logit.copy()
        for k in range(1, self.dim):
            before = [
                p.leading(k).logit_logpdf(logit[:, :k]) if k > 1 else 0 * logit[:, 0] for p in parts
            ]
            below, above = (
                logits.log_total(self._weighted(before) + logits.to_log(side * by_part[:, :, k]))
                for side in (1, -1)
            )
            result[:, k] = below - above
        return result

    @property
    def drivers(self) -> int:
        return 1 + max(self.first.drivers, self.second.drivers)

    def transform(self, draws: Floats) -> Floats:
        result, first = np.empty((len(draws), self.dim)), draws[:, 0] < self.weight
        for rows, part in ((first, self.first), (~first, self.second)):
            if rows.any():
                result[rows] = part.transform(draws[rows, 1 : 1 + part.drivers])
        return result

    def leading(self, dim: int) -> Dependence:
        return Mixture(dim, self.weight, self.first.leading(dim), self.second.leading(dim))

    @property
    def params(self) -> dict[str, Any]:
        return {"weight": self.weight, "first": self.first.params, "second": self.second.params}

    def _named(self, values: str) -> dict[str, float]:
        by_side = ((side, getattr(part, values)) for side, part in self._parts.items())
        return {
            "weight": self.weight,
            **{f"{s}.{n}": v for s, part in by_side for n, v in part.items()},
        }

    @property
    def vector(self) -> dict[str, float]:
        return self._named("vector")

    @property
    def scalars(self) -> dict[str, float]:
        return self._named("scalars")

    def with_vector(self, vector: dict[str, float]) -> Self:
        first, second = (p.with_vector(_under(side, vector)) for side, p in self._parts.items())
        return replace(self, weight=vector["weight"], first=first, second=second)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        by_part = [part.tail_dependence for part in self._parts.values()]
        lower, upper = np.dot([self.weight, 1 - self.weight], by_part).tolist()
        return lower, upper


def _under(side: str, vector: dict[str, float]) -> dict[str, float]:
    return {n.removeprefix(f"{side}."): v for n, v in vector.items() if n.startswith(f"{side}.")}


class MixtureCopula(Copula):
    """Two copulas mixed, written `FIRST+SECOND`: `weight` (of the first), `first`, `second`.

    It is fitted from four starts.

    Attributes:
        parts: Any two but vine and auto, with their options.
    """

    family: str = "mixture"
    parts: tuple[CopulaOption, CopulaOption]

    @field_validator("parts")
    @classmethod
    def _check_parts(cls, parts: tuple[Copula, Copula]) -> tuple[Copula, Copula]:
        for part in parts:
            if part.name.removeprefix("survival-") in ("auto", "vine") or "+" in part.name:
                raise ValueError(f"{part.name} cannot be part of a mixture")
            if not part.is_maximum:
                raise ValueError(
                    f"a mixture is fitted by maximum likelihood, and {part.label} is not"
                )
        return parts

    @property
    def name(self) -> str:
        return "+".join(part.name for part in self.parts)

    @property
    def label(self) -> str:
        return "+".join(part.label for part in self.parts)

    def suits(self, dim: int) -> bool:
        return all(part.suits(dim) for part in self.parts)

    def seconds(self, dim: int) -> float:
        return 0.1 + 15 * sum(part.seconds(dim) for part in self.parts)

    def at(self, dim: int, **params: Any) -> Dependence:
        laws = (part.at(dim, **params[side]) for side, part in zip(_SIDES, self.parts, strict=True))
        return Mixture(dim, params["weight"], *laws)

    def shapes(self, law: Dependence) -> list[Shape]:
        assert isinstance(law, Mixture)
        return [Shape("weight", 0, 1, start=0.5)] + [
            replace(shape, name=f"{side}.{shape.name}")
            for side, part in zip(_SIDES, self.parts, strict=True)
            for shape in part.shapes(getattr(law, side))
        ]

    def _fit(self, logit: Floats) -> CopulaFit:
        """Fit the mixture from several starts.

        Either part may take the strong dependence, and each choice is a maximum of its own.
        """
        dim, spread = logit.shape[1], special.expit(logit).std(axis=1)
        tight = logit[spread <= np.quantile(spread, 0.7)]
        fits = [part.fit_logits(logit) for part in self.parts]
        whole = [fit.dependence for fit in fits]
        strong = [part.fit_logits(tight).dependence for part in self.parts]
        weak = [
            _weakened(near, far, part)
            for near, far, part in zip(whole, strong, self.parts, strict=True)
        ]
        starts = [
            Mixture(dim, 0.5, *pair) for pair in (whole, (strong[0], weak[1]), (weak[0], strong[1]))
        ]
        alone = [Mixture(dim, weight, *whole) for weight in (1, 0)]
        starts.append(max(alone, key=lambda law: law.logit_logpdf(logit).sum()))
        rough = max(law.step for law in whole) > Dependence.step
        best: Estimate[Dependence] = climb(
            starts, self.shapes(starts[0]), logit, 1e-3 if rough else 1e-7
        )
        if all(any(event.kind == "copula-at-bound" for event in fit.events) for fit in fits):
            detail = f"neither part of {self.name} can express this dependence; kept the fit"
            best = replace(best, events=(*best.events, Event("copula-at-bound", detail)))
        return CopulaFit.of(self, best, logit)


def _weakened(whole: Dependence, strong: Dependence, family: Copula) -> Dependence:
    """Step from the whole sample's fit, away from that of the rows that move closely together."""
    near, far = whole.vector, strong.vector
    vector = {
        s.name: s.value(2 * s.coordinate(near[s.name]) - s.coordinate(far[s.name]))
        for s in family.shapes(whole)
    }
    try:
        return whole.with_vector(vector)
    except InputError:
        return whole
