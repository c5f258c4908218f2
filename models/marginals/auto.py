"""The best of several families, by an information criterion."""

from functools import partial
from typing import Annotated

from numpy.typing import ArrayLike
from pydantic import Field

from tailcast.models.marginals.base import Marginal, MarginalFit, MarginalOption
from tailcast.models.numerics.likelihood import Criterion, best_fit

_CANDIDATES = ("normal", "t", "skew-t", "hansen", "nig")


class AutoMarginal(Marginal):
    """The best of several marginals for each asset and window.

    The fit's `family` names the winner.

    Attributes:
        candidates: Those that cannot be fitted drop out.
        criterion: Chooses among them.
    """

    family: str = "auto"
    candidates: Annotated[
        tuple[MarginalOption, ...], Field(default=_CANDIDATES, min_length=1, validate_default=True)
    ]
    criterion: Criterion = "bic"
    seconds = 0.06

    @property
    def fixes_units(self) -> bool:
        return any(candidate.fixes_units for candidate in self.candidates)

    def fit(self, x: ArrayLike) -> MarginalFit:
        return best_fit((partial(spec.fit, x) for spec in self.candidates), self.criterion)
