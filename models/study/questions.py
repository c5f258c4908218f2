"""The keys that ask more of today's risk: `stress` and `limits`."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from tailcast.models.specs.days import Day
from tailcast.models.specs.spec import Level, Spec


class Stress(Spec):
    """A past stretch replayed on today's positions, or shocks to some assets.

    An asset with no shock, or no price at an end of the stretch, moves as the model implies.

    Attributes:
        from: The close at which the stretch starts. The prices must span it.
        to: The close at which it ends.
        shocks: In place of those: simple returns by asset, like {XOM: -0.2}.
    """

    model_config = ConfigDict(serialize_by_alias=True)

    start: Day | None = Field(None, alias="from")
    end: Day | None = Field(None, alias="to")
    shocks: dict[str, Annotated[float, Field(ge=-1, le=10)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if [self.start, self.end].count(None) != (2 if self.shocks else 0):
            raise ValueError("a stress has either `from` and `to`, or `shocks`")
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"from ({self.start}) must come before to ({self.end})")
        return self


class Limit(Spec):
    """The most that a portfolio may stand to lose.

    Attributes:
        portfolio: A strategy or an asset that `exceedance` forecasts, or a label like "book, 10
            days".
        measure: var, es, or the name of a stress.
        level: For var and es. If the study has `exceedance`, one of its levels.
        model: The model whose figure counts. Without one, every model's does.
        money: The limit in money, for a book or fixed shares.
        fraction: In place of that, as a share of the portfolio's value.
    """

    portfolio: str
    measure: str
    level: Level | None = None
    model: str | None = None
    money: Annotated[float, Field(gt=0)] | None = None
    fraction: Annotated[float, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if (self.money is None) == (self.fraction is None):
            raise ValueError("a limit has exactly one of `money` and `fraction`")
        if (self.measure in ("var", "es")) != (self.level is not None):
            raise ValueError("a limit on var or es needs a `level`, and one on a stress takes none")
        return self
