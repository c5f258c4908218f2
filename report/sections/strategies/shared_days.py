"""The days on which strategies can be compared."""

import math
from typing import NamedTuple

import pandas as pd

from tailcast.models.evaluation.performance import years_between
from tailcast.models.evaluation.ranking import distinct_columns
from tailcast.models.evaluation.rounding import NO_SPREAD
from tailcast.report.sections.strategies.tables import figures_by_strategy
from tailcast.report.wording import listed_names, quoted
from tailcast.storage.store.records.runs import RunFolder


class Field(NamedTuple):
    """The `returns` of strategies on the days that all of them were held, and those of `cash`.

    Left out are the `ruined`, and the `late`, which have under half of the days and would take the
    evidence from the others. `shortened` is whether any that is left in has earlier days.
    """

    returns: pd.DataFrame
    cash: pd.Series
    years: float
    ruined: list[str]
    late: list[str]
    shortened: bool


def field_of(run: RunFolder, window: int) -> Field:
    returns = run.results["returns"].sel(window=window).transpose("date", "strategy").to_pandas()
    cash = run.results["cash_return"].to_series() if "cash_return" in run.results else None
    return share_days(returns, cash, run.prices.index)


def share_days(earned: pd.DataFrame, cash: pd.Series | None, closes: pd.DatetimeIndex) -> Field:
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
    return Field(returns, interest, years, ruined, late, bool(len(returns) < days.max()))


def without_twins(returns: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Keep the first of any strategies with the same returns, so none is compared with itself.

    Also returns sentences that name the others, each after a space.
    """
    distinct, positions = distinct_columns(returns.to_numpy())
    words = ""
    for place in range(len(distinct)):
        first, *twins = returns.columns[[position == place for position in positions]]
        if twins:
            words += f" {listed_names(twins)} had the same returns as {quoted(first)}."
    return returns.iloc[:, distinct], words


def sharpe_ratios(run: RunFolder, window: int, field: Field) -> pd.Series:
    """Return annual Sharpe ratios of the returns above cash; NaN where no risk was taken."""
    risky = figures_by_strategy(run).xs(window, level="window")["sharpe"].notna()
    excess = field.returns.sub(field.cash, axis=0)
    ratios = excess.mean() / excess.std() * math.sqrt(len(excess) / field.years)
    return ratios.where(risky.reindex(ratios.index) & (excess.std() > NO_SPREAD))
