"""Which strategy to hold: by return for risk, and where that cannot decide, by the worst losses."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from tailcast.models.evaluation.comparison import FEWEST_PERIODS
from tailcast.models.evaluation.exceedance import FEWEST_IN_TAIL
from tailcast.models.evaluation.judgement import SIGNIFICANCE
from tailcast.models.evaluation.leads import race
from tailcast.models.portfolio.risk import tail_count, var_and_es
from tailcast.report.once import once_per_run
from tailcast.report.sections.answers.answer import MOST_ROWS, Answer
from tailcast.report.sections.answers.models import best_window
from tailcast.report.sections.strategies.shared_days import (
    Field,
    field_of,
    sharpe_ratios,
    without_twins,
)
from tailcast.report.table import Table, Tone, percent, show
from tailcast.report.wording import (
    cost_words,
    counted,
    either,
    listed,
    listed_names,
    period,
    quoted,
    window_name,
)
from tailcast.storage.store.records.runs import RunFolder

_QUESTION = "Which strategy to hold?"
_LEVEL = 0.95
_MOST_NAMED = 3
_SMALL = 1e-4
"""The scale of the gains given to `race`. It compares growth, which at this size is their mean."""


class Pick(NamedTuple):
    """A verdict on which strategy to hold, with its reason.

    `first` are the strategies that the words put ahead of the rest, if any.
    """

    tone: Tone
    verdict: str
    reason: str
    first: Sequence[str] = ()


def best_strategy(run: RunFolder) -> str | None:
    """Name the strategy that heads the answer's table, if there is a table."""
    table = strategy_answer(run).table
    return table.rows[0][0] if table else None


@once_per_run
def strategy_answer(run: RunFolder) -> Answer:
    if "performance" not in run.results:
        return Answer(_QUESTION, "open", "None was tested", "No strategy was held.")
    window, unit = best_window(run), period(run)
    field = field_of(run, window)
    if field.returns.empty:
        reason = f"{listed_names(field.ruined)} lost everything." if field.ruined else ""
        return Answer(_QUESTION, "bad", "None", reason or "No strategy was held on these windows.")
    ratios = sharpe_ratios(run, window, field)
    excess, twins = without_twins(field.returns[ratios.dropna().index].sub(field.cash, axis=0))
    pick = pick_strategy(excess, unit, bool(run.study.cash), run.study.seed)
    reason = pick.reason + twins
    if field.ruined:
        reason += f" {listed_names(field.ruined)} lost everything."
    table = _table(run, field, ratios, pick.first)
    return Answer(_QUESTION, pick.tone, pick.verdict, reason, table)


def pick_strategy(excess: pd.DataFrame, unit: str, cash: bool = False, seed: int = 0) -> Pick:
    """Pick a strategy from returns above cash: by Sharpe ratio, and then by tail losses.

    The two comparisons share the chance of a false claim.
    """
    if len(excess) < FEWEST_PERIODS:
        reason = f"{counted(len(excess), unit)} cannot tell one strategy from another."
        return Pick("open", "Too early to tell", reason)
    if excess.shape[1] < 2:
        if excess.empty:
            return Pick("open", "Nothing to compare", "No strategy took any risk.")
        name = quoted(excess.columns[0])
        return Pick("open", "Nothing to compare", f"No other risky strategy ran beside {name}.")
    unbeaten = _unbeaten(excess / excess.std(), seed)
    if excess[unbeaten[0]].mean() <= 0:
        reason = f"No risky strategy {'beat cash' if cash else 'made money'}."
        return Pick(
            "bad", "No risk paid", f"{reason} {quoted(unbeaten[0])} lost least for its risk."
        )
    if len(unbeaten) == 1:
        reason = "It earned more for its risk than any other, by more than noise."
        return Pick("good", quoted(unbeaten[0]), reason, unbeaten)
    noise = f"{quoted(unbeaten[0])} earned most for its risk, but its lead"
    noise += f" over {_few(unbeaten[1:])}" * (len(unbeaten) < excess.shape[1]) + " could be noise."
    if tail_count(len(excess), _LEVEL) < FEWEST_IN_TAIL:
        return Pick("open", "No clear winner", noise)
    # Low risk is no reason to hold what did not pay.
    paying = [name for name in unbeaten if excess[name].mean() > 0]
    safest = _unbeaten(-excess[paying].apply(_tail_losses), seed)
    unpaid = [name for name in unbeaten if name not in paying]
    aside = f" {_few(unpaid)} {'did not beat cash' if cash else 'made no money'}." if unpaid else ""
    if not (riskier := [name for name in paying if name not in safest]):
        return Pick("open", "No clear winner", noise + aside)
    reason = (
        f"worst {unit}s {quoted(safest[0])} lost clearly less than "
        f"{_few(riskier)}. The gaps in their Sharpe ratios could be noise.{aside}"
    )
    if len(safest) > _MOST_NAMED:
        return Pick("open", "No clear winner", f"On the {reason}", safest)
    return Pick("open", either(safest), f"For lower risk: on the {reason}", safest)


def _unbeaten(gains: pd.DataFrame, seed: int) -> list[str]:
    """Name the column with the highest mean, and then those that are not clearly behind it."""
    if gains.shape[1] == 1:
        return list(gains.columns)
    scaled = gains.to_numpy() * _SMALL / gains.std().max()
    order, behind, _ = race(scaled, len(gains), SIGNIFICANCE / 2, seed)
    return list(compress(gains.columns[order], np.logical_not(behind)))


def _tail_losses(returns: pd.Series) -> pd.Series:
    """Return a loss for each period, whose mean is the CVaR (Rockafellar and Uryasev, 2000)."""
    var = var_and_es(-returns.to_numpy(), _LEVEL)[0]
    return var + (-returns - var).clip(lower=0) / (1 - _LEVEL)


def _few(names: Sequence[str]) -> str:
    return listed(list(map(quoted, names)), 3)


def _table(run: RunFolder, field: Field, sharpe: pd.Series, first: Sequence[str]) -> Table:
    returns, unit = field.returns, period(run)
    by_ratio = sharpe.sort_values(ascending=False, kind="stable")
    names = list(dict.fromkeys([*first, *by_ratio.index]))
    growth = np.expm1(np.log1p(returns).sum() / field.years)
    rows = [
        [
            name,
            show(growth[name], "z.1%"),
            show(var_and_es(-returns[name].to_numpy(), _LEVEL)[1], "z.2%"),
            show(by_ratio[name], "z.2f"),
        ]
        for name in names[:MOST_ROWS]
    ]
    note = f"From {returns.index[0]:%Y-%m-%d}, {cost_words(run.study)}"
    note += f", on {window_name(run, best_window(run))}" * (len(run.study.windows) > 1)
    note += f". CVaR: the mean loss on the worst {percent(1 - _LEVEL)} of {unit}s."
    note += " Sharpe is of the excess over cash." * bool(run.study.cash)
    note += f" {len(rows)} of {len(names)} are shown." * (len(names) > len(rows))
    if field.late:
        note += f" {listed_names(field.late)} began too late to compare."
    columns = ["Strategy", "CAGR", "CVaR", "Sharpe"]
    return Table("best-strategies", "Strategies", note, columns, rows, labels=1)
