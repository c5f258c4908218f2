"""The answer to which strategy to hold."""

from collections.abc import Sequence

from tailcast.models.evaluation.best_strategy import (
    CVAR_LEVEL,
    CommonSample,
    Outcome,
    Pick,
    StrategyChoice,
)
from tailcast.report.sections.answers.answer import MOST_ROWS, Answer
from tailcast.report.table import Table, Tone, percent, show
from tailcast.report.wording import (
    cost_words,
    counted,
    either,
    listed,
    listed_names,
    period,
    quoted,
    twin_words,
    window_name,
)
from tailcast.storage.store.records.runs import RunFolder

_QUESTION = "Which strategy to hold?"
_MOST_NAMED = 3


def strategy_answer(run: RunFolder) -> Answer:
    if "performance" not in run.results:
        return Answer(_QUESTION, "open", "None was tested", "No strategy was held.")
    sample, choice = run.common_sample(run.best_window), run.strategy_choice
    ruin = f"{listed_names(sample.ruined)} lost everything." if sample.ruined else ""
    if choice is None:
        return Answer(_QUESTION, "bad", "None", ruin or "No strategy was held on these windows.")
    tone, verdict, reason = pick_words(choice.pick, period(run), bool(run.study.cash))
    reason = f"{reason}{twin_words(choice.twins)} {ruin}".rstrip()
    return Answer(_QUESTION, tone, verdict, reason, _table(run, sample, choice))


def pick_words(pick: Pick, unit: str, has_cash: bool = False) -> tuple[Tone, str, str]:
    """Put a comparison of strategies into words: a tone, a verdict and its reason."""
    if pick.outcome is Outcome.TOO_EARLY:
        reason = f"{counted(pick.periods, unit)} cannot tell one strategy from another."
        return "open", "Too early to tell", reason
    if pick.outcome is Outcome.NO_RIVAL:
        if not pick.strategies:
            return "open", "Nothing to compare", "No strategy took any risk."
        name = quoted(pick.strategies[0])
        return "open", "Nothing to compare", f"No other risky strategy ran beside {name}."
    leader = quoted(pick.unbeaten[0])
    if pick.outcome is Outcome.NO_RISK_PAID:
        reason = f"No risky strategy {'beat cash' if has_cash else 'made money'}."
        return "bad", "No risk paid", f"{reason} {leader} lost least for its risk."
    if pick.outcome is Outcome.BEST_SHARPE:
        return "good", leader, "It earned more for its risk than any other, by more than noise."
    failing = "did not beat cash" if has_cash else "made no money"
    aside = f" {_few(pick.unpaid)} {failing}." if pick.unpaid else ""
    if pick.outcome is Outcome.UNDECIDED:
        beats_some = len(pick.unbeaten) < len(pick.strategies)
        over = f" over {_few(pick.unbeaten[1:])}" if beats_some else ""
        reason = f"{leader} earned most for its risk, but its lead{over} could be noise."
        return "open", "No clear winner", reason + aside
    lowest, *close = pick.safest
    unclear = f", but not clearly less than {_few(close)}" if close else ""
    reason = (
        f"worst {unit}s {quoted(lowest)} lost clearly less than {_few(pick.riskier)}{unclear}. "
        f"The gaps in their Sharpe ratios could be noise.{aside}"
    )
    if len(pick.safest) > _MOST_NAMED:
        return "open", "No clear winner", f"On the {reason}"
    return "open", either(pick.safest), f"For lower risk: on the {reason}"


def _few(names: Sequence[str]) -> str:
    return listed(list(map(quoted, names)), _MOST_NAMED)


def _table(run: RunFolder, sample: CommonSample, choice: StrategyChoice) -> Table:
    rows = [
        [row.Index, show(row.growth, "z.1%"), show(row.cvar, "z.2%"), show(row.sharpe, "z.2f")]
        for row in choice.figures.head(MOST_ROWS).itertuples()
    ]
    note = f"From {sample.returns.index[0]:%Y-%m-%d}, {cost_words(run.study)}"
    note += f", on {window_name(run, run.best_window)}" * (len(run.study.windows) > 1)
    note += f". CVaR: the mean loss on the worst {percent(1 - CVAR_LEVEL)} of {period(run)}s."
    note += " Sharpe is of the excess over cash." * bool(run.study.cash)
    if len(choice.figures) > len(rows):
        note += f" {len(rows)} of {len(choice.figures)} are shown."
    if sample.late:
        note += f" {listed_names(sample.late)} began too late to compare."
    columns = ["Strategy", "CAGR", "CVaR", "Sharpe"]
    return Table("best-strategies", "Strategies", note, columns, rows, labels=1)
