"""The study specification: what to read, fit, hold and test."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    model_validator,
)

from tailcast.models.diagnostics.battery import DIAGNOSTICS
from tailcast.models.errors import InputError, unknown
from tailcast.models.evaluation.cases import Case, ExceedanceBacktest
from tailcast.models.joint import Model
from tailcast.models.joint.refit import Recipe, StudySampling
from tailcast.models.market.side import Needs
from tailcast.models.portfolio.costs import Costs
from tailcast.models.portfolio.strategy import Strategy
from tailcast.models.specs.spec import (
    DISTINCT,
    ONE_OR_MORE,
    ORIGINS,
    PURPOSE,
    Purpose,
    Spec,
    explain,
)
from tailcast.models.specs.user_function import UserFunction
from tailcast.models.study.analysis.request import Candidates
from tailcast.models.study.data import Data

SHORTEST_WINDOW = 20

Keep: TypeAlias = Literal["all", "latest"]
Name: TypeAlias = Annotated[str, Field(min_length=1, max_length=200)]


class FrontierBacktest(Spec):
    points: Annotated[int, Field(ge=2, le=1000)] = 10


def _diagnostic(name: str) -> str:
    if name.casefold() not in DIAGNOSTICS:
        raise ValueError(unknown("test", name, DIAGNOSTICS))
    return name.casefold()


class Diagnostics(Spec):
    """Tests of each model's fit in every window; a p-value below `significance` rejects."""

    tests: Annotated[
        tuple[Annotated[str, AfterValidator(_diagnostic)], ...], ONE_OR_MORE, DISTINCT
    ] = ("jarque-bera", "ks-two-sample", "cramer-von-mises")
    significance: Annotated[float, Field(gt=0, le=0.5)] = 0.05


class Study(Spec):
    """A whole backtest. docs/study-file.md explains each key."""

    name: Name = "study"
    data: Data = Data()
    windows: Annotated[
        tuple[Annotated[int, Field(ge=SHORTEST_WINDOW)], ...], ONE_OR_MORE, DISTINCT
    ] = (250, 500)
    expanding: bool = False
    rebalance: Annotated[int, Field(ge=1)] = 5
    lag: Annotated[int, Field(ge=0)] = 0
    costs: Costs | None = None
    scenarios: Annotated[int, Field(ge=10, le=10_000_000)] = 10_000
    sampling: StudySampling = "sobol"
    common_random_numbers: bool = False
    seed: Annotated[int, Field(ge=0)] = 0
    keep: Keep = "all"
    models: dict[Name, Model] = Field(default_factory=dict)
    strategies: dict[Name, Strategy] = Field(default_factory=dict)
    frontier: FrontierBacktest | None = None
    exceedance: ExceedanceBacktest | None = None
    diagnostics: Diagnostics | None = None
    analysis: Candidates = Candidates()

    @classmethod
    def parse(cls, given: Mapping[str, Any], purpose: Purpose = "compute") -> Self:
        """Validate a mapping, raising `InputError` with one plain message.

        A stored study is parsed to `read` it, which imports none of the user's code, or to
        `resume` its run.
        """
        token = PURPOSE.set(purpose)
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(explain(error)) from None
        finally:
            PURPOSE.reset(token)

    @property
    def functions(self) -> list[UserFunction]:
        return [item for item in self.contents() if isinstance(item, UserFunction)]

    @property
    def has_plugins(self) -> bool:
        return any(type(item) in ORIGINS for item in self.contents())

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.diagnostics and not self.models:
            raise ValueError("diagnostics: needs a model to test")
        for name, strategy in self.strategies.items():
            if strategy.model is not None and strategy.model not in self.models:
                problem = unknown("model", strategy.model, self.models)
                raise ValueError(f"strategies.{name}.model: {problem}")
            self.match_chain(name)
        if self.frontier and not self.frontier_strategies:
            raise ValueError("frontier: no strategy optimises, so there is no frontier to trace")
        if self.exceedance and not (self.models and (self.portfolios or self.exceedance.assets)):
            raise ValueError(
                "exceedance: needs a model to forecast and a strategy to hold, or `assets`"
            )
        for name in self.portfolios:
            if name not in self.strategies:
                problem = unknown("strategy", name, self.strategies)
                raise ValueError(f"exceedance.portfolios: {problem}")
        return self

    def match_chain(self, name: str) -> list[str]:
        """`name`, the strategy whose risk it matches, the one that that matches, and so on."""
        chain = [name]
        while (matched := self.strategies[chain[-1]].match) is not None:
            where = f"strategies.{chain[-1]}.match"
            if matched not in self.strategies:
                raise InputError(f"{where}: {unknown('strategy', matched, self.strategies)}")
            if matched in chain:
                raise InputError(f"{where}: {' -> '.join([*chain, matched])} goes in a circle")
            chain.append(matched)
        return chain

    @property
    def frontier_strategies(self) -> dict[str, str]:
        """For each model with a frontier, the strategy whose settings that frontier uses."""
        first: dict[str, str] = {}
        for name, strategy in self.strategies.items():
            if self.frontier and strategy.optimising and strategy.model and not strategy.function:
                first.setdefault(strategy.model, name)
        return first

    @property
    def portfolios(self) -> tuple[str, ...]:
        """The strategies in the exceedance backtest."""
        if self.exceedance is None:
            return ()
        return self.exceedance.portfolios or tuple(self.strategies)

    def cases(self, assets: Sequence[str], spacing: str | None = None) -> list[Case]:
        """All that each model forecasts, given the `assets` and how far apart the rows are."""
        if self.exceedance is None:
            return []
        frequency = spacing or self.data.frequency
        return self.exceedance.cases(self.portfolios, assets, self.rebalance, frequency)

    def needs(self, *models: str | None) -> Needs:
        """The side series that these models read together. None stands for no model."""
        return reduce(or_, (self.models[name].needs for name in models if name), Needs())

    def costs_of(self, strategy: str) -> Costs:
        return self.strategies[strategy].costs or self.costs or Costs()

    def recipe(self, model: str) -> Recipe:
        return Recipe(
            self.models[model],
            self.data.returns,
            self.scenarios,
            self.sampling,
            self.seed,
            self.common_random_numbers,
        )
