"""The best of several copulas, by an information criterion."""

from functools import partial
from typing import Annotated, Any

from pydantic import Field

from tailcast.models.copulas.base import Copula, CopulaFit, CopulaOption
from tailcast.models.copulas.dependence import Dependence
from tailcast.models.errors import InputError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape
from tailcast.models.numerics.likelihood import Criterion, best_fit

_CANDIDATES = ("gaussian", "t", "clayton", "gumbel", "survival-gumbel", "frank")


class AutoCopula(Copula):
    """The best of several copulas in each window. The fit's `family` names the winner.

    Attributes:
        candidates: Those that do not fit drop out.
        criterion: Chooses among them.
    """

    family: str = "auto"
    candidates: Annotated[
        tuple[CopulaOption, ...], Field(default=_CANDIDATES, min_length=1, validate_default=True)
    ]
    criterion: Criterion = "bic"

    @property
    def is_maximum(self) -> bool:
        return all(candidate.is_maximum for candidate in self.candidates)

    def suits(self, dim: int) -> bool:
        return any(candidate.suits(dim) for candidate in self.candidates)

    def check(self, dim: int) -> None:
        super().check(dim)
        for candidate in self.candidates:
            if candidate.suits(dim):
                candidate.check(dim)

    def seconds(self, dim: int) -> float:
        return sum(candidate.seconds(dim) for candidate in self.candidates)

    def at(self, dim: int, **params: Any) -> Dependence:
        raise InputError("auto has no parameters of its own")

    def shapes(self, law: Dependence) -> list[Shape]:
        raise InputError("auto has no parameters of its own")

    def _fit(self, logit: Floats) -> CopulaFit:
        suited = (spec for spec in self.candidates if spec.suits(logit.shape[1]))
        return best_fit((partial(spec.fit_logits, logit) for spec in suited), self.criterion)
