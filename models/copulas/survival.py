"""A copula's mirror image: the law of 1 - U."""

from dataclasses import dataclass, replace
from typing import Any, Self

from pydantic import field_validator

from tailcast.models.copulas.base import Copula, CopulaFit, CopulaOption
from tailcast.models.copulas.dependence import Dependence
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape


@dataclass(frozen=True)
class Survival(Dependence):
    mirrored: Dependence

    def logit_logpdf(self, logit: Floats) -> Floats:
        return self.mirrored.logit_logpdf(-logit)

    def scores(self, logit: Floats, names: list[str]) -> tuple[Floats, list[Floats]]:
        return self.mirrored.scores(-logit, names)

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        return -self.mirrored.logit_rosenblatt(-logit)

    def transform(self, draws: Floats) -> Floats:
        return -self.mirrored.transform(draws)

    def leading(self, dim: int) -> Dependence:
        return Survival(dim, self.mirrored.leading(dim))

    def with_vector(self, vector: dict[str, float]) -> Self:
        return replace(self, mirrored=self.mirrored.with_vector(vector))

    @property
    def drivers(self) -> int:
        return self.mirrored.drivers

    @property
    def params(self) -> dict[str, Any]:
        return self.mirrored.params

    @property
    def vector(self) -> dict[str, float]:
        return self.mirrored.vector

    @property
    def scalars(self) -> dict[str, float]:
        return self.mirrored.scalars

    @property
    def kendall_tau(self) -> float:
        return self.mirrored.kendall_tau

    @property
    def tail_dependence(self) -> tuple[float, float]:
        return self.mirrored.tail_dependence[::-1]


class SurvivalCopula(Copula):
    """The law of 1 - U, written `survival-NAME`. Options go to NAME.

    Attributes:
        of: The copula whose tails are swapped.
    """

    family: str = "survival"
    of: CopulaOption

    @property
    def name(self) -> str:
        return f"survival-{self.of.name}"

    @property
    def label(self) -> str:
        return f"survival-{self.of.label}"

    @property
    def is_maximum(self) -> bool:
        return self.of.is_maximum

    def suits(self, dim: int) -> bool:
        return self.of.suits(dim)

    def check(self, dim: int) -> None:
        self.of.check(dim)

    def seconds(self, dim: int) -> float:
        return self.of.seconds(dim)

    def at(self, dim: int, **params: Any) -> Dependence:
        return Survival(dim, self.of.at(dim, **params))

    def shapes(self, law: Dependence) -> list[Shape]:
        assert isinstance(law, Survival)
        return self.of.shapes(law.mirrored)

    @field_validator("of")
    @classmethod
    def _check_plain(cls, of: Copula) -> Copula:
        if of.family in ("auto", "mixture", "survival"):
            raise ValueError(f"{of.name} has no survival version; name survival families inside it")
        return of

    def _fit(self, logit: Floats) -> CopulaFit:
        fit = self.of.fit_logits(-logit)
        law = Survival(fit.dependence.dim, fit.dependence)
        return replace(fit, spec=self, dependence=law, data=logit)
