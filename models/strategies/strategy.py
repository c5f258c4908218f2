"""Strategies: the keys that say how a study turns each window's scenarios into target weights."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from tailcast.models.errors import InputError
from tailcast.models.market.calendars import Rebalance
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.portfolio.book import Proxy
from tailcast.models.portfolio.bounds import LONG_ONLY, Pair
from tailcast.models.portfolio.costs import Costs, check_assets
from tailcast.models.portfolio.positions_file import Positions
from tailcast.models.portfolio.risk import PATH_RISKS, Risk
from tailcast.models.specs.spec import DISTINCT, ONE_OR_MORE, Level, Spec
from tailcast.models.specs.table_file import TableFile, names_a_file
from tailcast.models.specs.user_function import FOR_KEY, Function, Options
from tailcast.models.strategies import user_strategy
from tailcast.models.strategies.allocation import Allocation, Allocator
from tailcast.models.strategies.mandate import Mandate
from tailcast.models.strategies.prospects import Outlook
from tailcast.models.strategies.shrinkage import Shrinkage
from tailcast.models.strategies.solvers.constraints import Constraints
from tailcast.models.strategies.solvers.optimizer import Objective, SolverName

_PROGRAMMES = ("min-risk", "target-return", "max-return", "max-ratio")
_CONSTRAINED = (*_PROGRAMMES, "python")
_CHOOSING = (*_CONSTRAINED, "risk-parity", "risk-target")
_REQUIRED = {
    "target": "target-return",
    "weights": "fixed-weights",
    "shares": "fixed-shares",
    "function": "python",
    "of": "risk-target",
    "positions": "holdings",
}
_APPLIES = {
    **{key: (owner,) for key, owner in _REQUIRED.items()},
    **dict.fromkeys(("multipliers", "proxies", "size", "backcast"), ("holdings",)),
    **dict.fromkeys(("bounds_by_asset", "groups", "turnover"), _CONSTRAINED),
    **dict.fromkeys(("horizon", "shrinkage"), _CHOOSING),
    **dict.fromkeys(("amortize", "relative"), _PROGRAMMES),
    "limit": ("max-return", "risk-target"),
    "match": ("max-return",),
    "options": ("python",),
    "budgets": ("risk-parity",),
    "leverage": (*_CONSTRAINED, "risk-target"),
    "assets": (*_CONSTRAINED, "risk-parity", "equal-weight"),
    "cash": ("min-risk", "target-return", "max-return", "risk-target", "python", "fixed-weights"),
    "rebalance": (*_CHOOSING, "equal-weight", "fixed-weights"),
}
"""The objectives that take each key. With any other it would be ignored, and so is refused."""
_ALWAYS_DESCRIBED = {"objective", "risk", "level", "limit", "bounds", "expected_returns", "solver"}


class Group(Spec):
    """A limit on several weights together.

    Attributes:
        assets: The members.
        bounds: The lowest and highest sum of their weights.
    """

    assets: Annotated[tuple[str, ...], ONE_OR_MORE, DISTINCT]
    bounds: Pair


class Strategy(Spec):
    """A rule for the weights, or a book. A key that its objective cannot use is refused.

    Attributes:
        objective: min-risk: the least risk. target-return: the least risk with a return of
            `target`. max-return: the highest return with risk within `limit`. max-ratio: the best
            return above cash over risk, or over volatility for variance. risk-parity: long only,
            with equal contributions to risk. risk-target: the strategy `of`, scaled against cash to
            a risk of `limit`. equal-weight, fixed-weights and fixed-shares optimise nothing.
            holdings: your own `positions`. python: your own `function`.
        model: Supplies the scenarios to a strategy that optimises.
        risk: cvar: the mean loss in the worst 1 - `level` of scenarios. var: the loss that they
            exceed. variance, or volatility, its root. max-drawdown: each path's deepest drawdown,
            averaged over paths. cdar: the mean of the deepest 1 - `level` of all paths' drawdowns.
            risk-parity takes cvar, variance or volatility.
        level: The confidence level of cvar, var and cdar.
        path_length: For the two drawdown measures: rows in each path. They run through the model's
            filters; historical takes stretches of the window.
        paths: The number of those paths.
        limit: For max-return and risk-target: the highest risk over `horizon`, not a year. A CVaR
            of 2.25% is 0.0225; a volatility of 1% is 0.01, or a variance of 0.0001.
        match: For max-return, in place of `limit`: another strategy. The limit is the risk of its
            weights, by this strategy's own model and measure.
        target: For target-return: the lowest expected return over `horizon`.
        weights: For fixed-weights: fractions by asset, or a dated file of them, restored at each
            rebalancing. They sum to 1 unless `cash` allows otherwise. An asset's share lies idle
            until it joins.
        shares: For fixed-shares: a number by asset, or one for all. Their value must stay positive;
            holdings has no such limit.
        bounds: The lowest and highest weight of every asset. null, for either or both, means no
            limit.
        bounds_by_asset: Other bounds for the assets named.
        groups: Names, each with `assets` and the `bounds` of their summed weight.
        leverage: The highest sum of absolute weights, without cash; 1.6 is a 130/30 portfolio.
        turnover: The highest sum of absolute weight changes at one rebalancing; 0.2 sells 10% and
            buys 10%. It counts from the weights as drifted by the window's close, so with a `lag`
            the trade may be slightly larger. The first purchase is free of it, and bounds win over
            it.
        expected_returns: window: the window's averages. shrinkage: those, moved towards the
            minimum-variance portfolio's by Jorion's (1986) Bayes-Stein rule. model: the fitted
            means, which are zero under recommended and mostly under adaptive; for log returns with
            mean m and variance v, exp(m + v/2) - 1. Or your own returns per row, by asset or as a
            dated file.
        costs: Replaces the study's.
        solver: cvxpy uses the general formulation, to cross-check the tuned ones.
        function: For python: "file.py:name" or "package.module:name", called as function(returns,
            scenarios, held).
        options: That function's keyword arguments.
        assets: The strategy's own universe; by default all.
        rebalance: Replaces the study's for its trades. The models are refitted on these days too.
        horizon: Rows over which its risk and return are measured, on simulated paths. holding is
            the usual number between its trades.
        amortize: Lets the optimiser see the trading costs, spread over so many rows; the fewer, the
            less it trades. holding is the usual number between its trades.
        shrinkage: Steadies the covariance of its scenarios. A bare number is `share`.
        cash: The lowest and highest weight of cash; a negative one is a loan, which needs the
            study's `cash`. By default max-return, target-return and risk-target take the study's
            `cash.bounds`, and the others hold none.
        relative: Measure risk and return on its return less that of the study's `benchmark`. With
            volatility, that is the tracking error per row.
        of: For risk-target: the strategy to scale.
        budgets: For risk-parity: every asset's share of the risk, in any unit; equal by default.
        positions: For holdings: a file of shares, values or weights.
        multipliers: For holdings in shares: the contract size, by position.
        proxies: For holdings: by position, what it moves with while it has no prices or no full
            window. null leaves it out, and "*" stands for all other positions.
        size: For holdings: the money that percentages are of, and that a file's weights are shares
            of. By default the net value, or the gross where the net is under 10% of that.
        backcast: For holdings: take the latest positions to have been held on every earlier day, as
            those of an undated file are.
    """

    objective: Literal[
        Objective,
        "equal-weight",
        "fixed-weights",
        "fixed-shares",
        "python",
        "risk-parity",
        "risk-target",
        "holdings",
    ]
    model: str | None = None
    risk: Literal[Risk, "volatility"] = "cvar"
    level: Level = 0.95
    path_length: Annotated[int, Field(ge=2)] | None = None
    paths: Annotated[int, Field(ge=1, le=100_000)] = 500
    limit: Annotated[float, Field(gt=0)] | None = None
    match: str | None = None
    target: Annotated[float, Field(gt=-1, lt=1)] | None = None
    weights: dict[str, float] | TableFile | None = None
    shares: float | dict[str, float] | None = None
    bounds: Pair = LONG_ONLY
    bounds_by_asset: dict[str, Pair] = Field(default_factory=dict)
    groups: dict[str, Group] = Field(default_factory=dict)
    leverage: Annotated[float, Field(ge=1)] | None = None
    turnover: Annotated[float, Field(gt=0)] | None = None
    expected_returns: Literal["window", "model", "shrinkage"] | dict[str, float] | TableFile = (
        "window"
    )
    costs: Costs | None = None
    solver: SolverName = "auto"
    function: Function | None = None
    options: Options = Field(default_factory=dict)
    assets: Annotated[tuple[str, ...], ONE_OR_MORE, DISTINCT] | None = None
    rebalance: Rebalance | None = None
    horizon: Annotated[int, Field(ge=1)] | Literal["holding"] = 1
    amortize: Annotated[float, Field(gt=0)] | Literal["holding"] | None = None
    shrinkage: Shrinkage | None = None
    cash: Pair = None
    relative: bool = False
    of: str | None = None
    budgets: dict[str, Annotated[float, Field(gt=0)]] | None = None
    positions: Positions | None = None
    multipliers: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    proxies: dict[str, Proxy | None] = Field(default_factory=dict)
    size: Annotated[float, Field(gt=0)] | None = None
    backcast: bool = False

    @field_validator("weights", mode="before")
    @classmethod
    def _weights_or_file(cls, given: Any) -> Any:
        return TableFile.model_validate(given) if names_a_file(given) else given

    @field_validator("expected_returns", mode="before")
    @classmethod
    def _check_source(cls, given: Any) -> Any:
        if names_a_file(given):
            return TableFile.model_validate(given)
        if given in ("window", "model", "shrinkage") or (
            isinstance(given, dict)
            and all(type(value) in (int, float) and abs(value) < 1 for value in given.values())
        ):
            return given
        raise ValueError(
            "expected window, model, shrinkage, a dated file, or each asset's return per period "
            f"as a fraction, like {{AAPL: 0.0004}}; got {given!r}"
        )

    @model_validator(mode="after")
    def _check_objective(self) -> Self:
        objective, fields = self.objective, type(self).model_fields
        if objective == "max-return" and (self.limit is None) == (self.match is None):
            raise ValueError("max-return needs exactly one of `limit` and `match`")
        for key, owners in _APPLIES.items():
            default = fields[key].get_default(call_default_factory=True)
            if objective not in owners and getattr(self, key) != default:
                if len(owners) <= 2:
                    raise ValueError(
                        f"`{key}` belongs to {' or '.join(owners)}, not to {objective}"
                    )
                why = "optimises nothing" if not self.optimising else "has its own rule"
                raise ValueError(f"{objective} {why}, so `{key}` cannot apply")
        for key, owner in (*_REQUIRED.items(), ("limit", "risk-target")):
            if objective == owner and getattr(self, key) is None:
                raise ValueError(f"{owner} needs `{key}`")
        if objective in ("risk-parity", "risk-target") and self.bounds != LONG_ONLY:
            raise ValueError(f"{objective} has its own rule, so `bounds` cannot apply")
        if isinstance(self.expected_returns, TableFile) and not self.optimising:
            raise ValueError(f"{objective} optimises nothing, so `expected_returns` cannot apply")
        if self.function:
            self.function.check(user_strategy.ARGUMENTS, self.options, offer_rng=True)
        elif self.optimising and self.model is None:
            raise ValueError(f"{objective} needs a `model` to supply its scenarios")
        return self

    @model_validator(mode="after")
    def _check_measure(self) -> Self:
        if self.function and self.risk in PATH_RISKS:
            raise ValueError("a function gets one period's scenarios, so no drawdown `risk`")
        if (self.risk in PATH_RISKS) != (self.path_length is not None):
            raise ValueError("max-drawdown and cdar need a `path_length`, and only they take one")
        if (self.horizon != 1 or self.shrinkage) and (self.path_length or not self.model):
            raise ValueError("`horizon` and `shrinkage` need a `model`, and no drawdown `risk`")
        if self.function and self.shrinkage and self.measure == "variance":
            raise ValueError("a function gets whole scenarios, so `shrinkage` needs `risk: cvar`")
        if self.objective == "risk-parity" and self.measure not in ("cvar", "variance"):
            raise ValueError("risk-parity is in cvar or variance")
        low, high = self.cash or (0, 0)
        if (None not in (low, high) and low > high) or (low or 0) >= 1:  # type: ignore[operator]
            raise ValueError(
                f"`cash` is [lowest, highest], the lowest below 1; got [{low}, {high}]"
            )
        if isinstance(self.weights, dict) and (fault := self.unfunded(sum(self.weights.values()))):
            raise ValueError(f"`weights` {fault}")
        return self

    def unfunded(self, total: float, slack: float = 1e-6) -> str:
        """What is wrong with weights of this sum, if anything."""
        low, high = self.cash or (0, 0)
        if (low is None or 1 - total >= low - slack) and (
            high is None or 1 - total <= high + slack
        ):
            return ""
        if self.cash:
            return f"leave {1 - total:.7g} in cash, outside the strategy's `cash` bounds"
        return f"are fractions that must sum to 1, not to {total:.7g}; `cash` bounds would allow it"

    @property
    def optimising(self) -> bool:
        """Whether its weights are chosen anew on each window."""
        return self.objective in _CHOOSING

    @property
    def has_frontier(self) -> bool:
        return self.objective in _PROGRAMMES and not self.relative

    @property
    def chained(self) -> bool:
        """Whether that choice depends on what it holds."""
        return self.turnover is not None or self.function is not None or self.amortize is not None

    @property
    def file(self) -> TableFile | None:
        """Its dated positions, weights or expected returns."""
        used = self.expected_returns if self.optimising else self.positions or self.weights
        return used if isinstance(used, TableFile) else None

    @property
    def measure(self) -> Risk:
        return "variance" if self.risk == "volatility" else self.risk

    @property
    def measured_limit(self) -> float | None:
        return self.limit and self.limit ** (2 if self.risk == "volatility" else 1)

    @property
    def rows(self) -> int:
        """Over which its risk and return are measured."""
        return int(self.horizon)

    def in_money(self, unsized: bool) -> bool:
        """Whether it has a size. `unsized` is whether it is a book of bare weights."""
        return self.shares is not None or bool(self.positions and not unsized)

    def allows(self, assets: Sequence[str]) -> Flags:
        return np.isin(assets, self.assets) if self.assets else np.ones(len(assets), dtype=bool)

    def check(self, assets: Sequence[str]) -> None:
        """Raise `InputError` for an unknown asset, or constraints that no portfolio meets."""
        check_assets("assets", self.assets or (), assets)
        mandate = Mandate(self, assets)
        named = {f"groups.{name}": group.assets for name, group in self.groups.items()}
        for key in ("bounds_by_asset", "weights", "shares", "expected_returns", "budgets"):
            if isinstance(given := getattr(self, key), dict):
                named[key] = tuple(given)
        for key, own in named.items():
            check_assets(key, own, assets)
            inside = [asset for asset in own if asset in mandate.assets]
            if key != "expected_returns" and (outside := set(own) - set(inside)):
                raise InputError(f"{key}: {min(outside)} is not among the strategy's `assets`")
            check_assets(key, inside, mandate.assets, key in ("expected_returns", "budgets"))
        Constraints.of(mandate.columns.size, **mandate.rules())

    def describe(self, frontier_points: int | None = None) -> dict[str, Any]:
        """The options that determine an allocation, without the names of models or strategies."""
        options = self.model_dump(mode="json", include=_ALWAYS_DESCRIBED)
        others = {"model", "match", "of", "rebalance", *["costs"] * (self.amortize is None)}
        options |= self.model_dump(
            mode="json", exclude=others, exclude_defaults=True, context=FOR_KEY
        )
        options |= {key: "file" for key in options if isinstance(getattr(self, key), TableFile)}
        if self.path_length:
            options["paths"] = self.paths
        if frontier_points is None:
            return options
        goals = ("objective", "limit", "target", "turnover", "amortize", "costs")
        return {**{k: v for k, v in options.items() if k not in goals}, "points": frontier_points}

    def passive_weights(self, assets: Sequence[str], prices: Floats) -> Floats:
        """The weights of a strategy that does not optimise, at `prices`; NaN if it has no value.

        A fixed weight on an asset that is not among `assets` lies idle.
        """
        if isinstance(self.weights, dict):
            return np.array([self.weights.get(asset, 0.0) for asset in assets])
        if self.shares is None:
            return np.full(len(assets), 1 / len(assets))
        values = prices * self.share_counts(assets)
        return np.asarray(values / (values.sum() if values.sum() > 0 else math.nan))

    def caps(self, assets: Sequence[str]) -> Floats | None:
        """How far each weight may rise when an asset that cannot be traded leaves money over.

        NaN where a limit on several weights together allows no more than the target.
        """
        if self.cash and any(bound != 0 for bound in self.cash):
            return np.full(len(assets), math.nan)
        return Mandate(self, assets).caps() if self.optimising else None

    def share_counts(self, assets: Sequence[str]) -> Floats:
        if isinstance(self.shares, dict):
            return np.array([self.shares.get(asset, 0.0) for asset in assets])
        return np.where(self.allows(assets), self.shares or 0.0, 0.0)

    def allocate(
        self, outlook: Outlook, matched: Floats | None = None, previous: Floats | None = None
    ) -> Allocation:
        """Choose weights for the window's assets. `previous` are those held.

        `matched` are those of the strategy named by `of` or `match`. For the latter, the limit is
        their risk by this strategy's own model and measure.
        """
        return Allocator(self, outlook).allocate(matched, previous)

    def frontier(self, outlook: Outlook, points: int) -> Allocation:
        """The frontier under this strategy's settings, apart from what it holds."""
        return Allocator(self, outlook).frontier(points)
