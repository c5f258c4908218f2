"""What a run found, in plain words."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from tailcast.models.evaluation.comparison import FEWEST_PERIODS
from tailcast.models.evaluation.judgement import (
    FAILED,
    HELD,
    SIGNIFICANCE,
    TOO_EARLY,
    any_rejected,
    held_among,
    pool,
)
from tailcast.models.evaluation.leads import least_risk, race
from tailcast.models.evaluation.performance import own_risk, years_between
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.strategy import Strategy
from tailcast.report.sections.forecasts.tables import CONFIDENCE_SET, Check, checks, rate_interval
from tailcast.report.sections.strategies.tables import (
    FALLBACKS,
    fallback_counts,
    figures_by_strategy,
)
from tailcast.report.table import percent
from tailcast.report.wording import (
    cost_words,
    listed,
    listed_names,
    period,
    quoted,
    risk_title,
    strategy_of,
    window_name,
)
from tailcast.storage.exports.runs import tidy_table
from tailcast.storage.store.records.runs import RunFolder

_AT_LEVELS = {
    FAILED: "VaR failed at {}.",
    HELD: "VaR held at {}.",
    TOO_EARLY: "It is too early to tell at {}.",
}
_SETBACKS = {
    ("fit-failed", "not-converged", "few-ranges"): "A fit of {} failed or fell short in {}.",
    ("no-frontier",): "{} had no frontier in {}; its realised frontier kept the weights it had.",
    ("riskless-portfolio",): "{} chose a portfolio that its scenarios show as riskless in {}.",
}


def findings(run: RunFolder) -> dict[str, list[str]]:
    """Paragraphs by topic."""
    every = [check for own in checks(run) for check in own]
    topics = {
        "Strategies": [*_leaders(run), *_limits(run)],
        "VaR and ES": [*_best_forecast(run, every), *_verdicts(every)],
        "Fallbacks": list(_fallbacks(run)),
    }
    return {topic: paragraphs for topic, paragraphs in topics.items() if paragraphs}


def _leaders(run: RunFolder) -> Iterator[str]:
    study = run.study
    if "performance" not in run.results:
        return
    figures = figures_by_strategy(run).dropna(subset="final_wealth")
    for window in study.windows:
        own = figures.xs(window, level="window").sort_values("final_wealth", ascending=False)
        name, best = own.index[0], own.iloc[0]
        verb = f"led {cost_words(study)}" if len(own) > 1 else f"was held {cost_words(study)}"
        words = (
            f"On {window_name(run, window)}, {quoted(name)} {verb}: 100 became "
            f"{best['final_wealth']:,.1f} ({best['cagr']:+.1%} a year), with a worst drawdown of "
            f"{best['max_drawdown']:.0%}."
        )
        living = own.index[own["final_wealth"] > 0]
        returns = _earned(run, window)[living].dropna()
        if len(living) > 1 and len(returns) >= FEWEST_PERIODS:
            closes = run.prices.index
            start = closes[closes.get_loc(returns.index[0]) - 1]
            years = years_between(start, returns.index[-1])
            words += " " + lead_words(returns, years, len(study.windows), study.seed)
        if ruined := own.index[own["final_wealth"] == 0].tolist():
            words += f" {listed_names(ruined)} lost everything."
        elif own["sharpe"].notna().any() and (steadiest := own["sharpe"].idxmax()) != name:
            words += f" {quoted(steadiest)} had the best Sharpe ratio, {own['sharpe'].max():.2f}."
        yield words


def _earned(run: RunFolder, window: int) -> pd.DataFrame:
    return run.results["returns"].sel(window=window).transpose("date", "strategy").to_pandas()


def lead_words(returns: pd.DataFrame, years: float, windows: int = 1, seed: int = 0) -> str:
    """Of the column that grew most. The chance to err is shared among so many window lengths."""
    order, clear, (lead, low, high) = race(returns.to_numpy(), years, SIGNIFICANCE / windows, seed)
    names = returns.columns[order]
    words = f"Its lead over {quoted(names[1])}, {lead:.1f} points a year, "
    words += "is more than noise" if clear[1] else "cannot be told from noise"
    interval = f" (95% interval {low:+.1f} to {high:+.1f}, allowing for the pick of the winner)"
    words += interval * math.isfinite(high) + "."
    if beaten := list(compress(names[2:], clear[2:])):
        words += f" It is clearly ahead of {listed_names(beaten)}."
    if unclear := [name for name in names[2:] if name not in beaten]:
        words += f" Its lead over {listed_names(unclear)} could be noise."
    return words


def _limits(run: RunFolder) -> Iterator[str]:
    for name in run.study.strategies:
        if (strategy := strategy_of(run, name)).limit:
            own = run.results["returns"].sel(strategy=name)
            own = own - run.results["benchmark_return"] if strategy.relative else own
            earned = {n: own.sel(window=n).dropna("date").to_numpy() for n in run.study.windows}
            if words := limit_words(strategy, earned, period(run)):
                yield f"{quoted(name)} {words}"


def limit_words(strategy: Strategy, earned: Mapping[int, Floats], unit: str) -> str:
    """`earned` has the returns on each window length. Empty if all kept within the limit."""
    limit, power = strategy.limit or math.inf, 0.5 if strategy.risk == "variance" else 1
    risk = partial(own_risk, strategy)
    risks = {n: found for n, own in earned.items() if not math.isnan(found := risk(own))}
    if not any(found > limit for found in risks.values()):
        return ""
    clear = any(
        least_risk(own, risk, SIGNIFICANCE / len(earned)) > limit for own in earned.values()
    )
    found_words = listed([f"{found**power:.2%} (window {n})" for n, found in risks.items()])
    return (
        f"ran more risk than its limit of {limit**power:.2%}."
        if clear
        else f"came out above its limit of {limit**power:.2%}, which could be noise."
    ) + f" {risk_title(strategy, unit)} was {found_words}."


def _verdicts(every: list[Check]) -> Iterator[str]:
    by_model: dict[str, list[Check]] = defaultdict(list)
    for check in every:
        by_model[check.model].append(check)
    for model, own in by_model.items():
        yield f"{quoted(model)}: {model_words(own)}"
    if every:
        yield (
            "A model's verdicts allow for the number of its checks, one for each level, window and "
            "portfolio. VaR fails if the number or the timing of its exceedances is rejected, and "
            "holds if every check at that level rules out twice the right rate."
        )


def model_words(every: Sequence[Check]) -> str:
    """What all of one model's checks say together."""
    tested = [check for check in every if check.judged.periods]
    if not tested:
        return "There was no risk to forecast, so nothing is tested."
    by_level: dict[float, list[Check]] = defaultdict(list)
    for check in tested:
        by_level[check.level].append(check)
    pooled = pool([[check.judged for check in own] for own in by_level.values()])
    sentences = []
    for verdict, words in _AT_LEVELS.items():
        levels = [level for level, found in zip(by_level, pooled, strict=True) if found == verdict]
        if levels:
            sentences.append(words.format(listed([_level(by_level[level]) for level in levels])))
    undecided = compress(by_level.values(), [found == TOO_EARLY for found in pooled])
    open_checks = [check.judged for own in undecided for check in own]
    if sure := held_among(open_checks, len(tested)):
        sentences.append(f"Of the {len(open_checks)} checks there, {sure} held even so.")
    worst = min(tested, key=lambda check: check.judged.p_value)
    case = (
        f"{worst.judged.exceedances:,} exceedances where {worst.judged.expected:,.1f} were "
        f"expected, at {percent(worst.level)} on {quoted(worst.portfolio)} (window {worst.window})"
    )
    if FAILED in pooled:
        sentences.append(f"The clearest case: {case}; they were {worst.judged.fault}.")
    elif worst.judged.verdict == FAILED:
        sentences.append(f"Among {len(tested)} checks, chance can explain the worst: {case}.")
    shortfalls = np.array([check.p_values.get("acerbi-szekely-z2", math.nan) for check in tested])
    if (shortfalls := shortfalls[~np.isnan(shortfalls)]).size:
        low = any_rejected(shortfalls)
        sentences.append("ES was too low." if low else "The tests do not show that ES was too low.")
    return " ".join(sentences)


def _level(own: Sequence[Check]) -> str:
    """With its rate, if it has only one."""
    judged = own[0].judged
    rate = f" (exceeded in {judged.rate:.2%} of periods, 95% interval {rate_interval(judged)})"
    return percent(own[0].level) + rate * (len(own) == 1)


def _best_forecast(run: RunFolder, every: list[Check]) -> Iterator[str]:
    """For the first portfolio, at the level nearest to Basel's for ES that all can be judged at."""
    table = tidy_table(run, "comparison").query("loss == 'fz0'")
    if len(run.study.models) < 2 or table.empty:
        return
    portfolio = table["portfolio"].iloc[0]
    thin = [check.level for check in every if check.portfolio == portfolio and check.too_few]
    table = table[(table["portfolio"] == portfolio) & ~table["level"].isin(thin)]
    if table.empty:
        return
    level = table["level"].iloc[(table["level"] - 0.975).abs().argmin()]
    ranked, longest = table[table["level"] == level].sort_values("mean"), max(run.study.windows)
    pairs = run.results["dm_p_value"].sel(
        portfolio=portfolio, level=level, loss="fz0", window=longest
    )
    if pairs.drop_sel(rival_window=longest).isnull().all():  # each length was ranked by itself
        ranked = ranked[ranked["window"] == longest]
    if len(ranked) > 1:
        names = [f"{quoted(row.model)} (window {row.window})" for row in ranked.itertuples()]
        words = ranking_words(names, ranked["mcs_p_value"].tolist())
        yield f"By the joint loss of VaR and ES at {percent(level)} on {quoted(portfolio)}, {words}"


def ranking_words(names: Sequence[str], p_values: Sequence[float]) -> str:
    """For models from the lowest loss up, with their p-values in the confidence set."""
    close = list(compress(names[1:], np.greater(p_values[1:], CONFIDENCE_SET)))
    words = f"{names[0]} scored best of the {len(names)} compared; "
    return words + (
        f"{listed(close)} may be as good." if close else "the others are clearly worse."
    )


def _fallbacks(run: RunFolder) -> Iterator[str]:
    events, study, found = run.events, run.study, False
    counts = fallback_counts(run) if study.strategies else {}
    for name in study.strategies:
        missed, windows = map(sum, zip(*(counts[name, n] for n in study.windows), strict=True))
        if missed:
            kinds = events["kind"][(events["source"] == name) & events["kind"].isin(FALLBACKS)]
            causes = " or ".join(FALLBACKS[kind] for kind in kinds.value_counts().index)
            found = True
            yield f"{quoted(name)} fell back in {missed:,} of {windows:,} windows: {causes}."
    windows = sum(len(run.timeline.stops(n)) for n in study.windows)
    for kinds, words in _SETBACKS.items():
        for source, own in events[events["kind"].isin(kinds)].groupby("source", sort=False):
            count, found = len(own[["window", "date"]].drop_duplicates()), True
            yield words.format(quoted(source), f"{count:,} of {windows:,} windows")
    if not found:
        yield "No window fell back: every fit and every programme succeeded."
    if repairs := int((events["source"] == "data").sum()):
        yield f"The prices gave {repairs:,} event{'s' * (repairs > 1)}, such as gaps and listings."
