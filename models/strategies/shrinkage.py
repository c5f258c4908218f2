"""The `shrinkage` key of a strategy: scenarios with a steadier covariance and no drawing noise."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from tailcast.models.market.flaws import is_moving
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.shrinkage import towards_identity
from tailcast.models.specs.spec import Spec


class Shrinkage(Spec):
    """Moves the model's covariance towards Ledoit and Wolf's estimate from the window.

    That estimate is scaled to the model's level of variance, so only the shape changes. The
    scenarios are mapped linearly to have the result exactly. A bare number is `share`.

    Attributes:
        share: From 0, the model's own covariance, to 1.
        half_life: In rows, to weigh recent ones more in that estimate.
    """

    share: Annotated[float, Field(ge=0, le=1)]
    half_life: Annotated[float, Field(ge=10)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, given: Any) -> Any:
        return {"share": given} if type(given) in (int, float) else given

    def blend(self, covariance: Floats, past: Floats) -> Floats:
        """Return the model's `covariance`, moved towards the estimate from the `past` returns."""
        moving = is_moving(past) & (np.diag(covariance) > 0)
        if not moving.any():
            return covariance
        weights = 0.5 ** (np.arange(len(past))[::-1] / (self.half_life or np.inf))
        x = (past - past.mean(axis=0))[:, moving] * np.sqrt(weights / weights.mean())[:, None]
        level = np.exp(np.log(np.diag(covariance)[moving] / np.square(x).mean(axis=0)).mean())
        blended, block = covariance.copy(), np.ix_(moving, moving)
        blended[block] += self.share * (level * towards_identity(x)[0] - covariance[block])
        return blended


def with_covariance(scenarios: Floats, covariance: Floats) -> Floats:
    """Map the scenarios linearly so that they have this covariance and keep their mean."""
    centred = scenarios - scenarios.mean(axis=0)
    scales = np.sqrt(np.diag(covariance)) + np.finfo(float).tiny ** 0.25
    sample, wanted = (
        matrix / np.outer(scales, scales)
        for matrix in (centred.T @ centred / (len(centred) - 1), covariance)
    )
    mapped = centred / scales @ (_power(sample, -0.5) @ _power(wanted, 0.5)) * scales
    return np.asarray(scenarios.mean(axis=0) + mapped)


def standing_for(covariance: Floats) -> Floats:
    """Return a few rows with a mean of 0 and exactly this sample covariance."""
    root = _power(covariance, 0.5) * np.sqrt(len(covariance) + 0.5)
    return np.vstack([root, -root, np.zeros((2, len(root)))])


def _power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values[-1]
    return np.asarray((vectors[:, kept] * values[kept] ** power) @ vectors[:, kept].T)
