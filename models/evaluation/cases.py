"""The `exceedance` key of a study: which portfolios are forecast, how far ahead, in which tail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from tailcast.models.errors import InputError
from tailcast.models.market.calendars import Rebalance, usual_rows
from tailcast.models.portfolio.costs import check_assets
from tailcast.models.specs.forecast_file import ForecastFile
from tailcast.models.specs.spec import DISTINCT, ONE_OR_MORE, Level, Spec

Tail: TypeAlias = Literal["lower", "upper"]
PERIODS = {"daily": "days", "weekly": "weeks", "monthly": "months"}


@dataclass(frozen=True)
class Case:
    """A strategy's or a single asset's loss over `horizon` rows.

    In the upper tail the loss is that of whoever is short, so every sign is reversed. The periods
    of a `holding` case run from one trade to the next.
    """

    label: str
    holder: str
    single_asset: bool
    horizon: int
    tail: Tail
    holding: bool = False


def _check_horizon(given: Any) -> Any:
    if given != "holding" and not (type(given) is int and given >= 1):
        raise ValueError(f"expected a number of rows from 1 up, or holding; got {given!r}")
    return given


def _check_replicates(count: int) -> int:
    if count == 1:
        raise ValueError("a spread needs at least 2 seeds; 0 leaves the simulation error out")
    return count


Horizon: TypeAlias = Annotated[int | Literal["holding"], BeforeValidator(_check_horizon)]


class RivalFile(ForecastFile):
    """Another system's forecasts, to be tested and ranked beside the models.

    A bare path is `file`. Most other keys override what its headers and values say.

    Attributes:
        portfolio: The study's portfolio that it forecasts. Needed unless there is only one, or the
            file's desks have their names.
        unit: The guess is fraction for a median VaR below 0.3 and money above 50. Between those it
            is percent, but for a portfolio with a size it must be given.
    """

    portfolio: str | None = None
    unit: Literal["fraction", "percent", "money"] | None = None


class ExceedanceBacktest(Spec):
    """Every model forecasts VaR and ES for every combination of these, and is tested.

    Attributes:
        levels: Confidence levels.
        portfolios: Strategies by name; by default all.
        assets: Single assets by name, or all.
        horizons: Rows ahead, with labels like "equal, 10 days". holding runs from each trade to the
            next; under a calendar it is the period's usual number of rows.
        tails: upper is the loss of whoever is short, with labels like "equal, upper tail".
        simulations: Histories behind the simulated p-values.
        replicates: Other seeds behind the simulation error of the next VaR and ES; 0 leaves it out.
            A model of marginals and a copula is drawn from its stored fit, and any other is fitted
            that many more times.
        rivals: Names, each with a file of another system's one-period forecasts.
    """

    levels: Annotated[tuple[Level, ...], ONE_OR_MORE, DISTINCT] = (0.95, 0.99)
    portfolios: Annotated[tuple[str, ...], ONE_OR_MORE, DISTINCT] | None = None
    assets: Annotated[tuple[str, ...], ONE_OR_MORE, DISTINCT] | None = None
    horizons: Annotated[tuple[Horizon, ...], ONE_OR_MORE, DISTINCT] = (1,)
    tails: Annotated[tuple[Tail, ...], ONE_OR_MORE, DISTINCT] = ("lower",)
    simulations: Annotated[int, Field(ge=99, le=10_000)] = 999
    replicates: Annotated[int, Field(ge=0, le=1000), AfterValidator(_check_replicates)] = 16
    rivals: dict[str, RivalFile] = Field(default_factory=dict)

    def cases(
        self,
        strategies: Mapping[str, Rebalance],
        assets: Sequence[str],
        rebalance: Rebalance,
        frequency: str,
    ) -> list[Case]:
        """List every combination of portfolio or asset, horizon and tail that is forecast.

        A calendar's periods differ in length, so its `holding` is their usual number of rows.
        """
        singles = assets if self.assets == ("all",) and "all" not in assets else self.assets or ()
        check_assets("exceedance.assets", singles, assets)
        holders = [(name, False, calendar) for name, calendar in strategies.items()]
        holders += [(name, True, rebalance) for name in singles]
        cases: dict[str, Case] = {}
        for name, single, calendar in holders:
            rows = (usual_rows(calendar, frequency) if h == "holding" else h for h in self.horizons)
            for horizon, tail in product(dict.fromkeys(rows), self.tails):
                words = [name, *[f"{horizon} {PERIODS.get(frequency, 'periods')}"] * (horizon > 1)]
                label = ", ".join(words + ["upper tail"] * (tail == "upper"))
                if label in cases:
                    raise InputError(f"exceedance: {label!r} names two things; rename the strategy")
                holding = horizon == calendar and "holding" in self.horizons
                cases[label] = Case(label, name, single, horizon, tail, holding)
        return list(cases.values())
