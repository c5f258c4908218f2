"""Strategies: how a study turns each window's scenarios into target weights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, Self, TypeAlias, cast

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from tailcast.models.errors import InputError, SolverError, UnboundedError
from tailcast.models.events import Event
from tailcast.models.market.prices import Market
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Flags, Floats, Indices
from tailcast.models.numerics.draws import window_generator
from tailcast.models.portfolio import user_strategy
from tailcast.models.portfolio.bounds import LONG_ONLY, Bounds
from tailcast.models.portfolio.constraints import Constraints
from tailcast.models.portfolio.costs import Costs, check_assets
from tailcast.models.portfolio.expected import shrunk_mean
from tailcast.models.portfolio.optimizer import Objective, SolverName, efficient_frontier, optimize
from tailcast.models.portfolio.risk import PATH_RISKS, Risk, measure
from tailcast.models.specs.spec import DISTINCT, ONE_OR_MORE, Level, Spec
from tailcast.models.specs.user_function import FOR_KEY, Function, Options, UserFunction

_PASSIVE = ("equal-weight", "fixed-weights", "fixed-shares")
_OWNERS = {
    "target": "target-return",
    "weights": "fixed-weights",
    "shares": "fixed-shares",
    "function": "python",
}
_STRATEGY_STREAM = (0, 0, 0)
"""Unlike that of any model or forecast on the same day."""
_ALWAYS_DESCRIBED = {"objective", "risk", "level", "limit", "bounds", "expected_returns", "solver"}


@dataclass(frozen=True)
class Outlook:
    """What is known on a window's last day: its rows, and its model's scenarios and means.

    `paths(steps, count)` gives returns of shape (paths, steps, assets). For a strategy that has no
    model, the window's rows are the scenarios. `seed` is the study's.
    """

    window: Window
    scenarios: Floats
    model_mean: list[float | None]
    paths: Callable[[int, int], Floats] | None = None
    seed: int = 0


@dataclass(frozen=True)
class Allocation:
    """Portfolios chosen on one day: a strategy's single one, or the points of a frontier."""

    weights: list[list[float]]
    risk: list[float]
    mean: list[float]
    events: tuple[Event, ...]


def _check_pair(given: Any) -> Any:
    if given is not None and not (isinstance(given, list | tuple) and len(given) == 2):
        raise ValueError(f"expected [lowest, highest] or null, got {given!r}")
    return given


Pair: TypeAlias = Annotated[tuple[float | None, float | None] | None, BeforeValidator(_check_pair)]


class Group(Spec):
    """`bounds` limit the sum of the weights of `assets`."""

    assets: Annotated[tuple[str, ...], ONE_OR_MORE, DISTINCT]
    bounds: Pair


class Strategy(Spec):
    objective: Literal[Objective, "equal-weight", "fixed-weights", "fixed-shares", "python"]
    model: str | None = None
    risk: Risk = "cvar"
    level: Level = 0.95
    path_length: Annotated[int, Field(ge=2)] | None = None
    paths: Annotated[int, Field(ge=1, le=100_000)] = 500
    limit: Annotated[float, Field(gt=0)] | None = None
    match: str | None = None
    target: Annotated[float, Field(gt=-1, lt=1)] | None = None
    weights: dict[str, float] | None = None
    shares: float | dict[str, float] | None = None
    bounds: Pair = LONG_ONLY
    bounds_by_asset: dict[str, Pair] = Field(default_factory=dict)
    groups: dict[str, Group] = Field(default_factory=dict)
    leverage: Annotated[float, Field(ge=1)] | None = None
    turnover: Annotated[float, Field(gt=0)] | None = None
    expected_returns: Literal["window", "model", "shrinkage"] | dict[str, float] = "window"
    costs: Costs | None = None
    solver: SolverName = "auto"
    function: Function | None = None
    options: Options = Field(default_factory=dict)

    @field_validator("expected_returns", mode="before")
    @classmethod
    def _check_source(cls, given: Any) -> Any:
        if given in ("window", "model", "shrinkage") or (
            isinstance(given, dict)
            and all(type(value) in (int, float) and abs(value) < 1 for value in given.values())
        ):
            return given
        raise ValueError(
            "expected window, model, shrinkage, or each asset's return per period as a fraction, "
            f"like {{AAPL: 0.0004}}; got {given!r}"
        )

    @model_validator(mode="after")
    def _check_objective(self) -> Self:
        limits = [name for name in ("limit", "match") if getattr(self, name) is not None]
        if self.objective == "max-return" and len(limits) != 1:
            raise ValueError("max-return needs exactly one of `limit` and `match`")
        for name, owner in (*((name, "max-return") for name in limits), *_OWNERS.items()):
            if self.objective != owner and getattr(self, name) is not None:
                raise ValueError(f"`{name}` belongs to {owner}, not to {self.objective}")
            if self.objective == owner and getattr(self, name) is None:
                raise ValueError(f"{owner} needs `{name}`")
        if self.function:
            self.function.check(user_strategy.ARGUMENTS, self.options, offer_rng=True)
            if self.risk in PATH_RISKS:
                raise ValueError("a function gets one period's scenarios, so no drawdown `risk`")
        elif self.options:
            raise ValueError(f"`options` belongs to python, not to {self.objective}")
        elif self.optimising and self.model is None:
            raise ValueError(f"{self.objective} needs a `model` to supply its scenarios")
        if (self.risk in PATH_RISKS) != (self.path_length is not None):
            raise ValueError("max-drawdown and cdar need a `path_length`, and only they take one")
        for name in ("bounds_by_asset", "groups", "leverage", "turnover"):
            if getattr(self, name) and not self.optimising:
                raise ValueError(f"{self.objective} optimises nothing, so `{name}` cannot apply")
        if self.weights is not None and abs((total := sum(self.weights.values())) - 1) > 1e-6:
            raise ValueError(f"`weights` are fractions that must sum to 1, not to {total:.7g}")
        return self

    @property
    def optimising(self) -> bool:
        """Whether its weights are chosen anew on each window."""
        return self.objective not in _PASSIVE

    @property
    def chained(self) -> bool:
        """Whether that choice depends on what it holds."""
        return self.turnover is not None or self.function is not None

    def check(self, assets: Sequence[str]) -> None:
        """Raise `InputError` for an unknown asset, or constraints that no portfolio meets."""
        for key in ("bounds_by_asset", "weights", "shares", "expected_returns"):
            if isinstance(named := getattr(self, key), dict):
                check_assets(key, named, assets, complete=key == "expected_returns")
        for name, group in self.groups.items():
            check_assets(f"groups.{name}", group.assets, assets)
        Constraints.of(len(assets), **self._limits(assets))

    def describe(self, frontier_points: int | None = None) -> dict[str, Any]:
        """The options that determine an allocation, without the names of models or strategies."""
        options = self.model_dump(mode="json", include=_ALWAYS_DESCRIBED)
        others = {"model", "match", "costs"}
        options |= self.model_dump(
            mode="json", exclude=others, exclude_defaults=True, context=FOR_KEY
        )
        if self.path_length:
            options["paths"] = self.paths
        if frontier_points is None:
            return options
        goals = ("objective", "limit", "target", "turnover")
        return {**{k: v for k, v in options.items() if k not in goals}, "points": frontier_points}

    def passive_targets(self, market: Market, listed: Flags, closes: Indices) -> Floats:
        """The weights of a strategy that does not optimise, for windows with the `listed` assets.

        Named weights and shares stay in force while an asset is suspended. Shares are first
        bought at one of `closes` that has a price, and are valued at each.
        """
        prices, members = market.last_prices[closes], listed
        if self.shares is not None:
            wanted = listed & (self.share_counts(market.assets) != 0)
            members = _bought(wanted, market, closes)
        if self.objective != "equal-weight":
            members = np.logical_or.accumulate(members) & ~np.isnan(prices)
        targets, assets = np.zeros(listed.shape), np.array(market.assets, dtype=object)
        for target, own, row in zip(targets, members, prices, strict=True):
            target[own] = self.passive_weights(assets[own].tolist(), row[own])
        return targets

    def passive_weights(self, assets: Sequence[str], prices: Floats) -> Floats:
        """The weights of a strategy that does not optimise, at `prices`; NaN if it has no value.

        A fixed weight on an asset that is not among `assets` lies idle.
        """
        if self.weights is not None:
            return np.array([self.weights.get(asset, 0.0) for asset in assets])
        if self.shares is None:
            return equal_weights(len(assets))
        values = prices * self.share_counts(assets)
        return np.asarray(values / (values.sum() if values.sum() > 0 else math.nan))

    def caps(self, assets: Sequence[str]) -> Floats | None:
        """How far each weight may rise when an asset that cannot be traded leaves money over.

        NaN where a limit on several weights together allows no more than the target.
        """
        if not self.optimising:
            return None
        rules = self._limits(assets)
        caps = Bounds.of(rules["bounds"], len(assets)).upper
        for columns, _, high in rules["groups"]:
            caps[columns if high is not None else []] = math.nan
        return caps if self.leverage is None else caps * math.nan

    def share_counts(self, assets: Sequence[str]) -> Floats:
        if isinstance(self.shares, dict):
            return np.array([self.shares.get(asset, 0.0) for asset in assets])
        return np.full(len(assets), self.shares)

    def allocate(
        self, outlook: Outlook, matched: Floats | None = None, previous: Floats | None = None
    ) -> Allocation:
        """Choose weights for the window's assets. `previous` are those held, for `turnover`.

        `matched` are those of the strategy named by `match`. The limit is then their risk by this
        strategy's own model and measure.
        """
        (mean, events), scenarios = self._expected(outlook), self._scenarios(outlook)
        risk_of = partial(measure, scenarios, risk=self.risk, level=self.level)
        limit = self.limit if matched is None else risk_of(matched)
        turnover = None if previous is None else self.turnover
        rules, eased = self._rules_for(outlook.window)
        if rules is None:
            weights = self._within_caps(outlook.window.assets)
        elif self.function:
            weights = self._call(self.function, outlook, rules, previous)
        else:
            options = {**self._measure, **rules, "turnover": turnover, "previous": previous}
            solve = partial(optimize, scenarios, mean=mean, **options)
            try:
                best = solve(
                    objective=cast(Objective, self.objective), limit=limit, target=self.target
                )
                weights, events = best.weights, events + best.events
            except (UnboundedError, SolverError) as error:
                try:
                    weights, held = (
                        solve(objective="min-risk").weights,
                        "the minimum-risk portfolio",
                    )
                except (UnboundedError, SolverError):
                    weights, held = _last_resort(Constraints.of(mean.size, **rules), previous)
                kind = "unbounded" if isinstance(error, UnboundedError) else "solver-failed"
                events += (Event(kind, f"{error}; held {held}"),)
        chosen = [outlook.window.spread(weights).tolist()]
        return Allocation(chosen, [risk_of(weights)], [float(mean @ weights)], eased + events)

    def frontier(self, outlook: Outlook, points: int) -> Allocation:
        """The frontier under this strategy's settings, apart from its limit on turnover."""
        (mean, events), scenarios = self._expected(outlook), self._scenarios(outlook)
        rules, eased = self._rules_for(outlook.window)
        try:
            if rules is None:
                raise SolverError("too few assets are listed to invest fully within the bounds")
            found = efficient_frontier(scenarios, points, mean=mean, **self._measure, **rules)
        except (UnboundedError, SolverError) as error:
            return Allocation([], [], [], (*events, Event("no-frontier", f"{error}; left it out")))
        events = eased + events
        weights = outlook.window.spread(found.weights).tolist()
        return Allocation(weights, found.risk.tolist(), found.mean.tolist(), events + found.events)

    def _call(
        self, function: UserFunction, outlook: Outlook, rules: dict[str, Any], held: Floats | None
    ) -> Floats:
        window = outlook.window
        allowed = Constraints.of(len(window.assets), **rules)
        if self.turnover is not None and held is not None:
            allowed = allowed.trading(held, self.turnover)
        scenarios = outlook.scenarios if self.model else None
        rng = window_generator(outlook.seed, window.end, *_STRATEGY_STREAM)
        return user_strategy.choose(function, self.options, window, scenarios, held, allowed, rng)

    def _scenarios(self, outlook: Outlook) -> Floats:
        if self.path_length is None:
            return outlook.scenarios
        assert outlook.paths is not None
        return outlook.paths(self.path_length, self.paths)

    @property
    def _measure(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("risk", "level", "solver")}

    def _rules_for(self, window: Window) -> tuple[dict[str, Any] | None, tuple[Event, ...]]:
        """The constraints, which were checked on all assets and may need some that are absent.

        Then the groups' floors give way, and next full investment (None). Caps always hold.
        """
        rules, count = self._limits(window.assets), len(window.assets)
        if window.complete or _attainable(count, rules):
            return rules, ()
        cause = f"the {count} listed assets cannot meet the constraints"
        floors = [group for group in self.groups.values() if group.bounds]
        rules["groups"] = [
            (columns, low if len(columns) == len(group.assets) else None, high)
            for group, (columns, low, high) in zip(floors, rules["groups"], strict=True)
        ]
        if _attainable(count, rules):
            detail = f"{cause}; dropped the floors of groups with a member missing"
            return rules, (Event("constraints-unmet", detail),)
        detail = f"{cause}; held equal weights up to each cap, and left the rest idle"
        return None, (Event("constraints-unmet", detail),)

    def _within_caps(self, assets: Sequence[str]) -> Floats:
        rules = self._limits(assets)
        caps = np.array((rules["bounds"] or (None, None))[1], dtype=float)
        weights = np.fmin(equal_weights(len(assets)), caps)
        for columns, _, high in rules["groups"]:
            if high is not None and (total := weights[columns].sum()) > max(high, 0):
                weights[columns] *= max(high, 0) / total
        return np.asarray(weights)

    def _limits(self, assets: Sequence[str]) -> dict[str, Any]:
        bounds: Any = self.bounds
        if self.bounds_by_asset:
            pairs = [self.bounds_by_asset.get(asset, bounds) or (None, None) for asset in assets]
            bounds = tuple(zip(*pairs, strict=True))
        groups = [
            ([i for i, asset in enumerate(assets) if asset in group.assets], *group.bounds)
            for group in self.groups.values()
            if group.bounds
        ]
        return {"bounds": bounds, "groups": groups, "leverage": self.leverage}

    def _expected(self, outlook: Outlook) -> tuple[Floats, tuple[Event, ...]]:
        """Never the scenarios' average: its simulation noise would drive the weights."""
        assets, average = outlook.window.assets, outlook.window.returns.mean(axis=0)
        if isinstance(self.expected_returns, dict):
            return np.array([self.expected_returns[asset] for asset in assets]), ()
        if self.expected_returns == "window":
            return average, ()
        if self.expected_returns == "shrinkage":
            return shrunk_mean(outlook.window.returns), ()
        mean = np.array([math.nan if value is None else value for value in outlook.model_mean])
        detail = "the model gives no finite mean; used the window's average"
        events = tuple(Event("no-mean", detail, assets[i]) for i in np.flatnonzero(np.isnan(mean)))
        return np.where(np.isnan(mean), average, mean), events


def _bought(wanted: Flags, market: Market, closes: Indices) -> Flags:
    """The shares owned after each of `closes`. A purchase dilutes the rest, so it waits for them.

    It does not wait for an asset that has left the models, which might be for ever.
    """
    owned, paused = np.zeros_like(wanted), market.closed & ~np.isnan(market.prices)
    for index, close in enumerate(closes):
        owned[index] = owned[max(index - 1, 0)]
        if not (owned[index] & paused[close]).any():
            owned[index] |= wanted[index] & market.quoted[close]
    return owned


def _attainable(assets: int, rules: dict[str, Any]) -> bool:
    try:
        Constraints.of(assets, **rules)
    except InputError:
        return False
    return True


def _last_resort(allowed: Constraints, previous: Floats | None) -> tuple[Floats, str]:
    wanted = equal_weights(allowed.bounds.lower.size) if previous is None else previous
    weights = allowed.nearest(wanted)
    name = "equal weights" if previous is None else "the weights it had"
    return weights, name if weights is wanted else f"the allowed portfolio nearest to {name}"


def equal_weights(assets: int) -> Floats:
    return np.full(assets, 1 / assets)
