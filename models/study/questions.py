"""The keys that ask more of today's risk: `stress` and `limits`."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from tailcast.models.specs.days import Day
from tailcast.models.specs.spec import Level, Spec


class Stress(Spec):
    """The moves between the closes of two days, or `shocks`: simple returns of some assets."""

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
    """The most that `portfolio` may stand to lose, in `money` or as a `fraction` of its value.

    `measure` is var or es, at `level`, or the name of a stress. Without a `model`, all count.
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
