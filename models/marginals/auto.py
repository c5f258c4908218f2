"""The best of several families, by an information criterion."""

from typing import Annotated

from numpy.typing import ArrayLike
from pydantic import Field

from tailcast.models.errors import FitError
from tailcast.models.marginals.base import Marginal, MarginalFit, MarginalOption
from tailcast.models.numerics.likelihood import Criterion

_CANDIDATES = ("normal", "t", "skew-t", "hansen", "nig")


class AutoMarginal(Marginal):
    """The fit's `family` names the winner. Candidates that cannot be fitted drop out."""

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
        fits, failures = [], []
        for candidate in self.candidates:
            try:
                fits.append(candidate.fit(x))
            except FitError as error:
                failures.append(error)
        if not fits:
            raise failures[0]
        return min(fits, key=lambda fit: getattr(fit, self.criterion))
