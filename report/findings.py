"""What a run found, in plain words."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import compress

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

_SETBACKS = {
    ("fit-failed", "not-converged"): "A fit of {} failed or fell short in {}.",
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


def _verdicts(every: list[Check]) -> Iterator[str]:
    by_model: dict[str, list[Check]] = defaultdict(list)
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
        close = list(compress(names[1:], ranked["mcs_p_value"].iloc[1:] > CONFIDENCE_SET))
        yield (
            f"By the joint loss of VaR and ES at {percent(level)}, {names[0]} forecast "
            f"{quoted(portfolio)} best of the {len(names)} compared; "
        ) + (f"{listed(close)} may be as good." if close else "the others are clearly worse.")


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
    for kinds, words in _SETBACKS.items():
        for source, own in events[events["kind"].isin(kinds)].groupby("source", sort=False):
            count, found = len(own[["window", "date"]].drop_duplicates()), True
            yield words.format(quoted(source), f"{count:,} of {windows:,} windows")
    if not found:
        yield "No window fell back: every fit and every programme succeeded."
    if repairs := int((events["source"] == "data").sum()):
        yield f"The prices gave {repairs:,} event{'s' * (repairs > 1)}, such as gaps and listings."
