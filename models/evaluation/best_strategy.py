"""Which strategy to hold: by return for risk, and where that cannot decide, by the worst losses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from tailcast.models.evaluation.comparison import FEWEST_PERIODS
from tailcast.models.evaluation.exceedance import FEWEST_IN_TAIL
from tailcast.models.evaluation.judgement import SIGNIFICANCE
from tailcast.models.evaluation.leads import race
from tailcast.models.evaluation.performance import years_between
from tailcast.models.evaluation.ranking import distinct_columns
from tailcast.models.evaluation.rounding import NO_SPREAD
from tailcast.models.portfolio.risk import tail_count, var_and_es

CVAR_LEVEL = 0.95
_SMALL = 1e-4
"""The scale of the gains given to `race`. It compares growth, which at this size is their mean."""


class CommonSample(NamedTuple):
    """The `returns` of strategies on the days that all of them were held, and those of `cash`.

    Left out are the `ruined`, and the `late`, which have under half of the days and would take the
    evidence from the others. `shortened` is whether any that is left in has earlier days, and the
    `risky` are those that ever took a risk.
    """

    returns: pd.DataFrame
    cash: pd.Series
    years: float
    ruined: list[str]
    late: list[str]
    shortened: bool
    risky: list[str]

    def sharpe_ratios(self) -> pd.Series:
        """Return annual Sharpe ratios of the returns above cash; NaN where no risk was taken."""
        excess = self.returns.sub(self.cash, axis=0)
        ratios = excess.mean() / excess.std() * math.sqrt(len(excess) / self.years)
        return ratios.where(ratios.index.isin(self.risky) & (excess.std() > NO_SPREAD))


class Outcome(Enum):
    """How a comparison of strategies ended."""

    TOO_EARLY = auto()
    NO_RIVAL = auto()
    NO_RISK_PAID = auto()
    BEST_SHARPE = auto()
    UNDECIDED = auto()
    LOWER_RISK = auto()


class Pick(NamedTuple):
    """The result of comparing `strategies` over a number of `periods`.

    Attributes:
        unbeaten: The one with the best Sharpe ratio, and those that are not clearly behind it.
        unpaid: Those of the unbeaten that were passed over for earning no more than cash.
        riskier: Of the rest, those whose CVaR is clearly above the least.
        safest: Those of that rest with less CVaR than any of the riskier.
    """

    outcome: Outcome
    periods: int
    strategies: Sequence[str]
    unbeaten: Sequence[str] = ()
    unpaid: Sequence[str] = ()
    safest: Sequence[str] = ()
    riskier: Sequence[str] = ()

    @property
    def first(self) -> Sequence[str]:
        """The strategies that the evidence puts ahead of the rest, if any."""
        return self.unbeaten if self.outcome is Outcome.BEST_SHARPE else self.safest


@dataclass(frozen=True)
class StrategyChoice:
    """The best strategy, and what it was chosen by.

    Attributes:
        twins: By strategy, those that were left out of the comparison for having its returns.
        figures: The `growth`, `cvar` and `sharpe` of each strategy in the sample, the best first.
    """

    pick: Pick
    twins: dict[str, list[str]]
    figures: pd.DataFrame

    @property
    def best(self) -> str:
        return str(self.figures.index[0])


def common_sample(
    earned: pd.DataFrame, cash: pd.Series | None, closes: pd.DatetimeIndex, risky: list[str]
) -> CommonSample:
    """Cut the strategies' returns to the days that they share, without the ruined and the late.

    `earned` has a column per strategy, and NaN where it was not held.
    """
    ruined = earned.columns[(earned <= -1).any()].tolist()
    days = earned.drop(columns=ruined).count()
    late = days.index[(2 * days < days.max()) | (days == 0)].tolist()
    returns = earned.drop(columns=[*ruined, *late]).dropna()
    years = 0.0
    if not returns.empty:
        years = years_between(closes[closes.get_loc(returns.index[0]) - 1], returns.index[-1])
    interest = pd.Series(0.0, returns.index) if cash is None else cash.reindex(returns.index)
    shortened = bool(len(returns) < days.max())
    return CommonSample(returns, interest, years, ruined, late, shortened, risky)


def without_twins(returns: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Keep the first of any strategies with the same returns, so none is compared with itself.

    Also return the others, by the name of the one that is kept.
    """
    distinct, positions = distinct_columns(returns.to_numpy())
    alike = (returns.columns[np.equal(positions, place)] for place in range(len(distinct)))
    return returns.iloc[:, distinct], {first: twins for first, *twins in alike if twins}


def choose_strategy(sample: CommonSample, seed: int) -> StrategyChoice | None:
    """Compare and rank the strategies of a sample; None if it has no day."""
    returns = sample.returns
    if returns.empty:
        return None
    sharpe = sample.sharpe_ratios()
    excess, twins = without_twins(returns[sharpe.dropna().index].sub(sample.cash, axis=0))
    pick = pick_strategy(excess, seed)
    figures = pd.DataFrame(
        {
            "growth": np.expm1(np.log1p(returns).sum() / sample.years),
            "cvar": [var_and_es(-returns[name].to_numpy(), CVAR_LEVEL)[1] for name in returns],
            "sharpe": sharpe,
        }
    )
    by_sharpe = sharpe.sort_values(ascending=False, kind="stable").index
    return StrategyChoice(pick, twins, figures.loc[list(dict.fromkeys([*pick.first, *by_sharpe]))])


def pick_strategy(excess: pd.DataFrame, seed: int = 0) -> Pick:
    """Pick a strategy from returns above cash: by Sharpe ratio, and then by tail losses.

    The two comparisons share the chance of a false claim.
    """
    periods, names = len(excess), list(excess.columns)
    if periods < FEWEST_PERIODS:
        return Pick(Outcome.TOO_EARLY, periods, names)
    if len(names) < 2:
        return Pick(Outcome.NO_RIVAL, periods, names)
    unbeaten = _unbeaten(excess / excess.std(), seed)
    if excess[unbeaten[0]].mean() <= 0:
        return Pick(Outcome.NO_RISK_PAID, periods, names, unbeaten)
    if len(unbeaten) == 1:
        return Pick(Outcome.BEST_SHARPE, periods, names, unbeaten)
    if tail_count(periods, CVAR_LEVEL) < FEWEST_IN_TAIL:
        return Pick(Outcome.UNDECIDED, periods, names, unbeaten)
    # Low risk is no reason to hold what did not pay.
    paying = [name for name in unbeaten if excess[name].mean() > 0]
    unpaid = [name for name in unbeaten if name not in paying]
    losses = excess[paying].apply(_tail_losses)
    safest = _unbeaten(-losses, seed)
    if riskier := [name for name in paying if name not in safest]:
        # One that is too erratic to be clearly behind is not therefore safe.
        safest = [name for name in safest if losses[name].mean() < losses[riskier].mean().min()]
        return Pick(Outcome.LOWER_RISK, periods, names, unbeaten, unpaid, safest, riskier)
    return Pick(Outcome.UNDECIDED, periods, names, unbeaten, unpaid)


def _unbeaten(gains: pd.DataFrame, seed: int) -> list[str]:
    """Name the column with the highest mean, and then those that are not clearly behind it."""
    if gains.shape[1] == 1:
        return list(gains.columns)
    scaled = gains.to_numpy() * _SMALL / gains.std().max()
    order, behind, _ = race(scaled, len(gains), SIGNIFICANCE / 2, seed)
    return list(compress(gains.columns[order], np.logical_not(behind)))


def _tail_losses(returns: pd.Series) -> pd.Series:
    """Return a loss for each period, whose mean is the CVaR (Rockafellar and Uryasev, 2000)."""
    var = var_and_es(-returns.to_numpy(), CVAR_LEVEL)[0]
    return var + (-returns - var).clip(lower=0) / (1 - CVAR_LEVEL)
