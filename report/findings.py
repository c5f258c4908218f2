"""What a run found, in plain words."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import pandas as pd

from tailcast.report.forecast_tables import CONFIDENCE_SET, Check, checks
from tailcast.report.strategy_tables import FALLBACKS, fallback_counts, figures_by_strategy
from tailcast.report.table import SIGNIFICANCE, percent
from tailcast.report.wording import (
    cost_words,
    listed,
    listed_names,
    period,
    quoted,
    risk_title,
    window_name,
)
from tailcast.storage.export import tidy_table
from tailcast.storage.runs import RunFolder

_FIT_FALLBACKS = ("fit-failed", "not-converged")


def findings(run: RunFolder) -> dict[str, list[str]]:
    """Paragraphs by topic."""
    topics = {
        "Strategies": [*_leaders(run), *_limits(run)],
        "VaR and ES": [*_best_forecast(run), *_verdicts(run)],
        "Fallbacks": list(_fallbacks(run)),
    }
    return {topic: paragraphs for topic, paragraphs in topics.items() if paragraphs}


def _leaders(run: RunFolder) -> Iterator[str]:
    study = run.study
    if not study.strategies:
        return
    figures, gaps = figures_by_strategy(run), tidy_table(run, "differences")
    for window in study.windows:
        own = figures.xs(window, level="window").sort_values("final_wealth", ascending=False)
        name, best = own.index[0], own.iloc[0]
        verb = f"led {cost_words(study)}" if len(own) > 1 else f"was held {cost_words(study)}"
        words = (
            f"On {window_name(study, window)}, {quoted(name)} {verb}: 100 became "
            f"{best['final_wealth']:,.1f} ({best['cagr']:+.1%} a year), with a worst drawdown of "
            f"{best['max_drawdown']:.0%}."
        )
        mine = gaps[(gaps["strategy"] == name) & (gaps["measure"] == "cagr")]
        mine = mine[(mine["window"] == window) & (mine["rival_window"] == window)]
        if len(mine):
            words += _lead(mine.sort_values("estimate"))
        if ruined := own.index[own["final_wealth"] == 0].tolist():
            words += f" {listed_names(ruined)} lost everything."
        elif own["sharpe"].notna().all() and (steadiest := own["sharpe"].idxmax()) != name:
            words += f" {quoted(steadiest)} had the best Sharpe ratio, {own['sharpe'].max():.2f}."
        yield words


def _lead(gaps: pd.DataFrame) -> str:
    nearest, clear = gaps.iloc[0], gaps["p_value"] < SIGNIFICANCE
    rival = quoted(nearest["rival_strategy"])
    words = (
        f" Its lead over {rival}, {100 * nearest['estimate']:.1f} points a "
        f"year, {'is more than noise' if clear.iloc[0] else 'cannot be told from noise'} (95% "
        f"interval {100 * nearest['lower']:+.1f} to {100 * nearest['upper']:+.1f})."
    )
    others = gaps.iloc[1:]["rival_strategy"]
    if beaten := others[clear.iloc[1:]].tolist():
        words += f" It is clearly ahead of {listed_names(beaten)}."
    if unclear := others[~clear.iloc[1:]].tolist():
        words += f" Its lead over {listed_names(unclear)} could be noise."
    return words


def _limits(run: RunFolder) -> Iterator[str]:
    limited = {name: s for name, s in run.study.strategies.items() if s.limit}
    if limited and "realized_risk" in (figures := figures_by_strategy(run)):
        for name, strategy in limited.items():
            risks, limit = figures.loc[name, "realized_risk"].dropna(), strategy.limit or 0
            if len(risks) and risks.max() > limit:
                power = 0.5 if strategy.risk == "variance" else 1
                found = listed([f"{risk**power:.2%} (window {n})" for n, risk in risks.items()])
                title = risk_title(strategy, period(run.study))
                yield (
                    f"{quoted(name)} ran more risk than its limit of {limit**power:.2%}. "
                    f"{title} was {found}."
                )


def _verdicts(run: RunFolder) -> Iterator[str]:
    by_model: dict[str, list[Check]] = defaultdict(list)
    every = [check for own in checks(run) for check in own]
    for check in every:
        by_model[check.model] += [] if check.too_few else [check]
    for model, judged in by_model.items():
        if not judged:
            yield f"{quoted(model)} has too few scenarios or exceedances to be judged."
            continue
        faults = Counter(filter(None, map(_fault, judged)))
        words = (
            f"{quoted(model)}: VaR held in {len(judged) - faults.total()} of {len(judged)} checks"
        )
        if shortfalls := [c for c in judged if c.p_values.get("acerbi-szekely-z2", -1) >= 0]:
            held = sum(not check.rejects("acerbi-szekely-z2") for check in shortfalls)
            words += f", and ES in {held} of {len(shortfalls)}"
        causes = listed([f"{fault} in {count}" for fault, count in faults.most_common()] or [""])
        yield words + (f". Exceedances were {causes}." if faults else ".")
    if every:
        skipped = sum(check.too_few for check in every)
        yield (
            "A check is one level, window and portfolio. VaR holds if neither the number nor the "
            "timing of its exceedances is rejected at 5%, and ES if it is not found too low."
        ) + f" {skipped} of {len(every)} checks had too little data and are left out." * bool(
            skipped
        )


def _fault(check: Check) -> str:
    if check.rejects("kupiec"):
        return "too many" if check.statistics["exceedance-ratio"] > 1 - check.level else "too few"
    timing = ("christoffersen-conditional-coverage", "duration-discrete")
    return "badly timed" if any(map(check.rejects, timing)) else ""


def _best_forecast(run: RunFolder) -> Iterator[str]:
    """For the first portfolio and the longest window, at the level nearest to Basel's for ES."""
    table = tidy_table(run, "comparison")
    table = table[(table["loss"] == "fz0") & (table["window"] == max(run.study.windows))]
    if len(run.study.models) < 2 or table.empty:
        return
    level = table["level"].iloc[(table["level"] - 0.975).abs().argmin()]
    portfolio = table["portfolio"].iloc[0]
    ranked = table[(table["level"] == level) & (table["portfolio"] == portfolio)].sort_values(
        "mean"
    )
    if len(ranked) > 1:
        others = ranked.iloc[1:]
        close = others["model"][others["mcs_p_value"] > CONFIDENCE_SET].tolist()
        yield (
            f"By the joint loss of VaR and ES at {percent(level)}, the best forecasts of "
            f"{quoted(portfolio)} on {window_name(run.study, max(run.study.windows))} came from "
            f"{quoted(ranked['model'].iloc[0])}; "
        ) + (
            f"{listed_names(close)} cannot be ruled out." if close else "the others are ruled out."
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
    windows = sum(len(range(n, len(run.prices), study.rebalance)) for n in study.windows)
    for model, own in events[events["kind"].isin(_FIT_FALLBACKS)].groupby("source", sort=False):
        count, found = len(own[["window", "date"]].drop_duplicates()), True
        yield f"A fit of {quoted(model)} failed or fell short in {count:,} of {windows:,} windows."
    if not found:
        yield "No window fell back: every fit and every programme succeeded."
    if repairs := int((events["source"] == "data").sum()):
        yield f"The prices gave {repairs:,} event{'s' * (repairs > 1)}, such as gaps and listings."
