"""The keys that ask more of today's risk: `stress` and `limits`."""

import re
from collections.abc import Collection
from typing import Annotated, Any, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    model_validator,
)

from tailcast.models.errors import InputError
from tailcast.models.specs.currency import Code
from tailcast.models.specs.days import Day
from tailcast.models.specs.spec import Level, Spec
from tailcast.models.study.crises import CRISES, CrisisName, known_crisis
from tailcast.models.study.factor_files import TenorLabel
from tailcast.models.study.regulatory import STRESSED_MEASURES

_PAIR = re.compile(r"([A-Z]{3})/?([A-Z]{3})(?:=X)?")


def _fraction_below(limit: float) -> AfterValidator:
    def check(change: float) -> float:
        if abs(change) >= limit:
            raise ValueError(
                f"{change:g} would add {100 * change:g} percentage points; give a fraction, in "
                "which 0.01 is one point, or 100 basis points"
            )
        return change

    return AfterValidator(check)


RateChange: TypeAlias = Annotated[float, _fraction_below(0.2)]
ByTenor: TypeAlias = Annotated[dict[TenorLabel, RateChange], Field(min_length=1)]


def _parallel_or_by_tenor(given: object) -> object:
    """Validate a curve's shock as the one form that it has, so that a refusal is about that."""
    return TypeAdapter(ByTenor if isinstance(given, dict) else RateChange).validate_python(given)


CurveShock: TypeAlias = Annotated[RateChange | ByTenor, BeforeValidator(_parallel_or_by_tenor)]


class Stress(Spec):
    """A past stretch replayed on today's positions, or shocks to some factors.

    A factor with no shock, or no quote at an end of the stretch, stays still in the direct loss,
    and moves as the model implies in the other. But a volatility's maturity with no quote moves
    with its neighbours in both.

    Attributes:
        from: The close at which the stretch starts. The files must span it, but it may be before
            `data.start` or after `data.end`.
        to: The close at which it ends.
        crisis: A name that stands for both, such as lehman or covid.
        shocks: In place of those: simple returns by asset, like {XOM: -0.2}, in the base currency.
            A pair with the base currency, like {EURUSD: -0.1}, moves that exchange rate.
        rates: What is added to each currency's zero rates, like {USD: 0.01} for 100 basis points,
            or by tenor, like {USD: {2Y: 0.01, 10Y: 0}}: linear between those, and flat outside.
        spreads: What is added to each spread, like {IG: 0.02}.
        volatilities: What is added to each underlying's, like {SPX: 0.25} for 25 points. "*" is
            for all others.
    """

    model_config = ConfigDict(serialize_by_alias=True)

    start: Day | None = Field(None, alias="from")
    end: Day | None = Field(None, alias="to")
    crisis: CrisisName | None = None
    shocks: dict[str, Annotated[float, Field(ge=-1, le=10)]] = Field(default_factory=dict)
    rates: dict[Code, CurveShock] = Field(default_factory=dict)
    spreads: dict[str, Annotated[float, _fraction_below(0.25)]] = Field(default_factory=dict)
    volatilities: dict[str, Annotated[float, _fraction_below(2)]] = Field(default_factory=dict)

    def exchange_rates(
        self, base: str | None, assets: Collection[str], key: str
    ) -> dict[str, tuple[str, float]]:
        """Find the `shocks` that name a pair of currencies, and none of the `assets`.

        Each comes with its foreign currency, and the return of that currency's worth in the `base`.
        """
        found = {}
        for name, shock in self.shocks.items():
            if name in assets or not (pair := _PAIR.fullmatch(name)):
                continue
            first, second = pair.groups()
            if base is None:
                raise InputError(
                    f"{key}.shocks: {name} is no asset. To shock an exchange rate, set "
                    "data.currency, with a `base` and a file of `rates`"
                )
            if (first == base) == (second == base):
                raise InputError(
                    f"{key}.shocks: {name} is no asset, nor a rate against {base}. A cross does "
                    f"not say which of its currencies moves; shock {first}{base} or {second}{base}"
                )
            if shock == -1:
                raise InputError(f"{key}.shocks.{name}: an exchange rate cannot fall to zero")
            found[name] = (first, shock) if second == base else (second, 1 / (1 + shock) - 1)
        return found

    @model_validator(mode="before")
    @classmethod
    def _date_the_crisis(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(name := given.get("crisis"), str):
            return dict(zip(("from", "to"), CRISES[known_crisis(name)], strict=True)) | given
        return given

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        has_shocks = self.shocks or self.rates or self.spreads or self.volatilities
        if [self.start, self.end].count(None) != (2 if has_shocks else 0):
            raise ValueError(
                "a stress has either `from` and `to`, or `shocks`, `rates`, `spreads` or "
                "`volatilities`"
            )
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"from ({self.start}) must come before to ({self.end})")
        return self


class Limit(Spec):
    """The most that a portfolio may stand to lose.

    Attributes:
        portfolio: A strategy or an asset that `exceedance` forecasts, or a label like "book, 10
            days".
        measure: var, es, stressed-var, stressed-es, or the name of a stress.
        level: For all but a stress. If the study has `exceedance`, one of its levels.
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
        if (self.measure in ("var", "es", *STRESSED_MEASURES)) != (self.level is not None):
            raise ValueError("a limit on var or es needs a `level`, and one on a stress takes none")
        return self
