"""What a run found, in plain words."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from tailcast.models.evaluation.best_strategy import without_twins
from tailcast.models.evaluation.comparison import CONFIDENCE_SET, FEWEST_PERIODS
from tailcast.models.evaluation.leads import (
    GrowthLead,
    Overrun,
    by_growth,
    find_overrun,
    growth_lead,
)
from tailcast.models.evaluation.performance import drawdowns
from tailcast.models.evaluation.review import Check
from tailcast.models.market.benchmark import of_single_rows
from tailcast.models.portfolio.accounting import STARTING_WEALTH
from tailcast.models.strategies.optimised import OptimisedStrategy
from tailcast.report.sections.forecasts.verdicts import model_words
from tailcast.report.sections.hindsight import hindsight
from tailcast.report.sections.strategies.compliance import mandate_findings
from tailcast.report.sections.strategies.tables import (
    FALLBACKS,
    fallback_counts,
)
from tailcast.report.table import percent
from tailcast.report.wording import (
    cost_words,
    listed,
    listed_names,
    period,
    quoted,
    risk_span,
    risk_title,
    strategy_of,
    twin_words,
    window_name,
)
from tailcast.storage.store.records.runs import RunFolder

_NO_SETBACK = "No window fell back: every fit and every programme succeeded."
_SETBACKS = {
    ("fit-failed", "not-converged", "few-ranges"): "A fit of {} failed or fell short in {}.",
    ("no-frontier",): "{} had no frontier in {}; its realised frontier kept the weights it had.",
    ("riskless-portfolio",): "{} chose a portfolio that its scenarios show as riskless in {}.",
}


def findings(run: RunFolder) -> dict[str, list[str]]:
    """Return the findings as paragraphs by topic, without the topics that have none."""
    topics = {
        "Strategies": [*_leaders(run), *overruns(run)],
        "Mandates": list(mandate_findings(run)),
        "VaR and ES": [*_best_forecast(run), *_verdicts(run.checks)],
        "Hindsight": list(hindsight(run)),
        "Fallbacks": [*(list(setbacks(run)) or [_NO_SETBACK]), *_repairs(run)],
    }
    return {topic: paragraphs for topic, paragraphs in topics.items() if paragraphs}


def _leaders(run: RunFolder) -> Iterator[str]:
    """Say which strategy grew most on each window length, over the days that they all share."""
    study = run.study
    for window in study.windows if "performance" in run.results else ():
        sample, words = run.common_sample(window), f"On {window_name(run, window)}, "
        ruin = f"{listed_names(sample.ruined)} lost everything." if sample.ruined else ""
        if sample.returns.empty:
            yield from [words + ruin] * bool(ruin)
            continue
        returns, twins = without_twins(sample.returns)
        paths = STARTING_WEALTH * (1 + returns).cumprod()
        name = returns.columns[by_growth(returns.to_numpy())[0]]
        rivals = returns.shape[1] + len(sample.ruined) > 1
        wealth = paths[name].to_numpy()
        words += f"{quoted(name)} {'led' if rivals else 'was held'} {cost_words(study)}"
        words += f" from {returns.index[0]:%Y-%m-%d}, when the last one began" * sample.shortened
        growth = (wealth[-1] / STARTING_WEALTH) ** (1 / sample.years) - 1
        words += (
            f": 100 became {wealth[-1]:,.1f} ({growth:+.1%} a year), with a worst drawdown of "
            f"{drawdowns(wealth).max():.0%}."
        )
        if returns.shape[1] > 1 and len(returns) >= FEWEST_PERIODS:
            lead = growth_lead(returns, sample.years, len(study.windows), study.seed)
            words += " " + lead_words(lead)
        words += twin_words(twins)
        ratios = sample.sharpe_ratios()[returns.columns].dropna()
        if ruin:
            words += f" {ruin}"
        elif len(ratios) and (steadiest := ratios.idxmax()) != name:
            words += f" {quoted(steadiest)} had the best Sharpe ratio"
            words += f"{' over cash' * bool(study.cash)}, {ratios.max():.2f}."
        if sample.late:
            words += f" {listed_names(sample.late)} began too late to compare."
        yield words


def lead_words(found: GrowthLead) -> str:
    """Say whether the lead of the strategy that grew most is more than noise."""
    names, clear, lead, low, high = found
    words = f"Its lead over {quoted(names[1])}, {lead:z.1f} points a year, "
    words += "is more than noise" if clear[1] else "cannot be told from noise"
    interval = f" (95% interval {low:+z.1f} to {high:+z.1f}, allowing for the pick of the winner)"
    words += interval * math.isfinite(high) + "."
    if beaten := list(compress(names[2:], clear[2:])):
        words += f" It is clearly ahead of {listed_names(beaten)}."
    if unclear := [name for name in names[2:] if name not in beaten]:
        words += f" Its lead over {listed_names(unclear)} could be noise."
    return words


def overruns(run: RunFolder) -> Iterator[str]:
    """Say which strategies ran more risk than their limit, with the clear cases first."""
    found = []
    for name in run.study.strategies:
        strategy = strategy_of(run, name)
        if isinstance(strategy, OptimisedStrategy) and strategy.risk_limit:
            returns = run.results["returns"].sel(strategy=name)
            if strategy.is_relative:
                index = run.results["benchmark_return"].transpose(..., "date")
                returns = returns - index.copy(data=of_single_rows(index.to_numpy()))
            earned = {n: returns.sel(window=n).dropna("date").to_numpy() for n in run.study.windows}
            if overrun := find_overrun(strategy, earned):
                words = f"{quoted(name)} {limit_words(strategy, overrun, period(run))}"
                found.append((overrun.is_clear, words))
    yield from (words for _, words in sorted(found, key=lambda each: not each[0]))


def limit_words(strategy: OptimisedStrategy, overrun: Overrun, unit: str) -> str:
    """Say how far a strategy's realised risk was above its limit."""
    limit, power = strategy.risk_limit or math.inf, 0.5 if strategy.risk == "variance" else 1
    risks, clear = overrun
    found_words = listed([f"{realized**power:.2%} (window {n})" for n, realized in risks.items()])
    stated = f"its limit of {limit**power:.2%} {risk_span(strategy, unit)}"
    return (
        f"ran more risk than {stated}."
        if clear
        else f"came out above {stated}, which could be noise."
    ) + f" {risk_title(strategy, unit)} was {found_words}."


def _verdicts(all_checks: list[Check]) -> Iterator[str]:
    by_model: dict[str, list[Check]] = defaultdict(list)
    for check in all_checks:
        by_model[check.model].append(check)
    for model, checks in by_model.items():
        yield f"{quoted(model)}: {model_words(checks)}"
    if all_checks:
        yield (
            "A model has a check for each level, window and portfolio. One fails if the number or "
            "the timing of its exceedances is rejected, and otherwise holds if it rules out twice "
            "the right rate. A level holds only if all its checks do. Failures that chance can "
            "explain among so many checks leave a model in doubt, and do not reject it."
        )


def _best_forecast(run: RunFolder) -> Iterator[str]:
    """Say which model scored best in the comparison that ranks them, if it has enough days."""
    if not (contest := run.model_choice.contest) or len({model for model, _ in contest.scores}) < 2:
        return
    ranked = sorted(contest.scores.items(), key=lambda item: item[1].loss)
    if not math.isnan(ranked[0][1].p_value):
        names = [f"{quoted(model)} (window {window})" for (model, window), _ in ranked]
        words = ranking_words(names, [score.p_value for _, score in ranked])
        loss = "joint loss of VaR and ES" if contest.loss == "fz0" else "quantile loss of VaR"
        yield f"By the {loss} at {percent(contest.level)} on {quoted(contest.portfolio)}, {words}"


def ranking_words(names: Sequence[str], p_values: Sequence[float]) -> str:
    """Say which model scored best, and which others may be as good.

    `names` run from the lowest loss up, and `p_values` are theirs in the confidence set.
    """
    close = list(compress(names[1:], np.greater(p_values[1:], CONFIDENCE_SET)))
    words = f"{names[0]} scored best of the {len(names)} compared; "
    return words + (
        f"{listed(close)} may be as good." if close else "the others are clearly worse."
    )


def setbacks(run: RunFolder) -> Iterator[str]:
    events, study = run.events, run.study
    counts = fallback_counts(run) if study.strategies else {}
    for name in study.strategies:
        missed, windows = map(sum, zip(*(counts[name, n] for n in study.windows), strict=True))
        if missed:
            kinds = events["kind"][(events["source"] == name) & events["kind"].isin(FALLBACKS)]
            causes = " or ".join(FALLBACKS[kind] for kind in kinds.value_counts().index)
            yield f"{quoted(name)} fell back in {missed:,} of {windows:,} windows: {causes}."
    windows = sum(len(run.timeline.stops(n)) for n in study.windows)
    for kinds, words in _SETBACKS.items():
        for source, occurrences in events[events["kind"].isin(kinds)].groupby("source", sort=False):
            count = len(occurrences[["window", "date"]].drop_duplicates())
            yield words.format(quoted(source), f"{count:,} of {windows:,} windows")


def _repairs(run: RunFolder) -> Iterator[str]:
    if repairs := int((run.events["source"] == "data").sum()):
        yield f"The prices gave {repairs:,} event{'s' * (repairs > 1)}, such as gaps and listings."
