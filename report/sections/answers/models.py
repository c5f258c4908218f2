"""Which model to trust: of those that no test rejects, the one whose forecasts scored best."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from tailcast.models.evaluation.exceedance import FEWEST_IN_TAIL
from tailcast.models.evaluation.judgement import FAILED, HELD
from tailcast.models.portfolio.book_spec import BookSpec
from tailcast.models.portfolio.risk import tail_count
from tailcast.report.once import once_per_run
from tailcast.report.sections.answers.answer import MOST_ROWS, Answer
from tailcast.report.sections.forecasts.next_period import cases_of
from tailcast.report.sections.forecasts.tables import CONFIDENCE_SET, Check, checks
from tailcast.report.sections.forecasts.verdicts import (
    EARLY,
    IN_DOUBT,
    Review,
    chance_words,
    fault_words,
    review,
)
from tailcast.report.table import Table, Tone, percent, show
from tailcast.report.wording import counted, listed, period, quoted
from tailcast.storage.exports.runs import tidy_table
from tailcast.storage.store.records.runs import RunFolder

_QUESTION = "Which model to trust?"
_BASEL_LEVEL = 0.975


class Score(NamedTuple):
    """A mean loss, and its p-value in the model confidence set; NaN if that can tell nothing."""

    loss: float = math.inf
    p_value: float = math.nan


@dataclass(frozen=True)
class Contest:
    """The one comparison that ranks the models. `scores` are by model and window."""

    portfolio: str
    level: float
    loss: str
    scores: dict[tuple[str, int], Score]


@dataclass(frozen=True)
class Standing:
    """One model on one window length. `name` is quoted, with the window if there are several."""

    model: str
    window: int
    name: str
    score: Score
    review: Review

    @property
    def verdict(self) -> str:
        return self.review.verdict

    @property
    def checks(self) -> Sequence[Check]:
        return self.review.checks


def best_model(run: RunFolder) -> tuple[str, int] | None:
    """With its window. Never another system, and with no backtest the study's first."""
    ranked = (own for own in standings(run) if own.model in run.study.models)
    if best := next(ranked, None):
        return best.model, best.window
    return (next(iter(run.study.models)), max(run.study.windows)) if run.study.models else None


def best_window(run: RunFolder) -> int:
    return best[1] if (best := best_model(run)) else max(run.study.windows)


def led_windows(run: RunFolder) -> list[int]:
    """The best model's first."""
    return list(dict.fromkeys([best_window(run), *run.study.windows]))


@once_per_run
def standings(run: RunFolder) -> list[Standing]:
    found = contest(run)
    return rank_models(_tested(run), found.scores if found else {})


def rank_models(every: Sequence[Check], scores: Mapping[tuple[str, int], Score]) -> list[Standing]:
    """The failed ones last, and otherwise by their loss."""
    forecasters = dict.fromkeys((check.model, check.window) for check in every)
    lengths = Counter(model for model, _ in forecasters)
    ranked = [
        Standing(
            model,
            window,
            quoted(model) + f" (window {window})" * (lengths[model] > 1),
            scores.get((model, window), Score()),
            review([check for check in every if check.model == model], window),
        )
        for model, window in forecasters
    ]
    return sorted(ranked, key=lambda own: (own.verdict == FAILED, own.score.loss, -own.window))


@once_per_run
def contest(run: RunFolder) -> Contest | None:
    """On the first book or else the first portfolio, by FZ0 at the level nearest to Basel's.

    Enough days, and then a place for every model, come before the loss and the level.
    """
    every, table = _tested(run), tidy_table(run, "comparison")
    if not every:
        return None
    compared = set(table["portfolio"]) or {check.portfolio for check in every}
    names = [check.portfolio for check in every if check.portfolio in compared]
    books = {name for name, own in run.study.strategies.items() if isinstance(own, BookSpec)}
    portfolio = min(names, key=lambda name: name not in books)
    own = [check for check in every if check.portfolio == portfolio]
    if not (
        groups := dict(list(table[table["portfolio"] == portfolio].groupby(["level", "loss"])))
    ):
        level = min((check.level for check in own), key=lambda level: abs(level - _BASEL_LEVEL))
        return Contest(portfolio, level, "", {})

    def short(key: tuple[float, str]) -> bool:
        periods = groups[key]["periods"].fillna(own[0].judged.periods).iloc[0]
        return bool(tail_count(int(periods), key[0]) < FEWEST_IN_TAIL)

    def demerits(key: tuple[float, str]) -> tuple[float, ...]:
        level, loss = key
        thin = any(check.too_few for check in own if check.level == level)
        return short(key), -len(groups[key]), thin, loss != "fz0", abs(level - _BASEL_LEVEL)

    level, loss = key = min(groups, key=demerits)
    scores = {
        (row.model, int(row.window)): Score(row.mean, math.nan if short(key) else row.mcs_p_value)
        for row in _comparable(run, groups[key]).itertuples()
    }
    return Contest(portfolio, level, loss, scores)


def _tested(run: RunFolder) -> list[Check]:
    return [check for own in checks(run) for check in own if check.judged.periods]


def _comparable(run: RunFolder, rows: pd.DataFrame) -> pd.DataFrame:
    """Window lengths that hold different portfolios were ranked apart; the longest then counts."""
    first, longest = rows.iloc[0], max(run.study.windows)
    if rows["window"].nunique() == 1:
        return rows
    at = {key: first[key] for key in ("portfolio", "level", "loss")}
    pairs = run.results["dm_p_value"].sel(at).sel(window=longest).drop_sel(rival_window=longest)
    return rows[rows["window"] == longest] if pairs.isnull().all() else rows


def model_answer(run: RunFolder) -> Answer:
    if not (found := contest(run)):
        if "statistic" in run.results:
            return Answer(_QUESTION, "open", "Nothing to test", "No forecast was of any risk.")
        how = "Add `exceedance: {}` to test the models' VaR and ES."
        return Answer(_QUESTION, "open", "Not tested", how if run.study.models else "No model ran.")
    ranked = standings(run)
    single = any(case.horizon == 1 for case in cases_of(run).values())
    unit = period(run) if single else "period"
    return Answer(_QUESTION, *trust_words(ranked, unit), _table(run, ranked, found))


def trust_words(ranked: Sequence[Standing], unit: str) -> tuple[Tone, str, str]:
    """Answer which model to trust, from the standings in their order: a tone, a name, a reason."""
    best, others = ranked[0], ranked[1:]
    if best.verdict == FAILED:
        fault = fault_words(best.review)
        if not others:
            return "bad", f"Not {best.name}", f"It failed: {fault}."
        scored = "scored best, but failed" if best.score.loss < math.inf else "failed"
        return "bad", "None: every model failed", f"{best.name} {scored}: {fault}."
    failed = [own for own in others if own.verdict == FAILED]
    rest = f" {_some(failed, others)} failed." if failed else ""
    living = [own for own in others if own.verdict != FAILED]
    close = [own.name for own in living if not _is_behind(own, best)]
    if best.verdict == IN_DOUBT:
        words = f"{chance_words(best.review)}: {fault_words(best.review)}."
        level = f" The evidence cannot put it ahead of {listed(close, 3)}." if close else ""
        return "open", f"Perhaps {best.name}", words + level + rest
    span = _span(best.checks, unit)
    held_checks = [check for check in best.checks if check.judged.verdict == HELD]
    tally = f"in {len(held_checks)} of {len(best.checks)} checks"
    if best.verdict == EARLY:
        words = f"{best.name} has not failed, but {span} cannot show that its VaR holds"
        words += f" throughout; it held {tally}." if held_checks else "."
        return "open", "Too early to tell", words + rest
    levels = listed([percent(level) for level in sorted({check.level for check in best.checks})])
    held = f"at {levels}" if best.verdict == HELD else f"wherever the tests can tell, {tally},"
    held = f"held {held} over {_span(held_checks, unit)}"
    if not others:
        return "good", best.name, f"Its VaR {held}. No other model was tried."
    if close:
        verdict = f"{best.name} or {close[0]}" if len(close) == 1 else "No clear winner"
        words = f"The VaR of {best.name} {held}, but the evidence cannot put it ahead of "
        return "open", verdict, f"{words}{listed(close, 3)}.{rest}"
    worse = f" {_some(living, others)} scored clearly worse." if living else ""
    return "good", best.name, f"Its VaR {held}.{worse}{rest}"


def _span(tested: Sequence[Check], unit: str) -> str:
    """Say how many periods the checks cover, as a range if they differ."""
    counts = [check.judged.periods for check in tested]
    longest = counted(max(counts), unit)
    return longest if min(counts) == max(counts) else f"{min(counts):,} to {longest}"


def _is_behind(own: Standing, best: Standing) -> bool:
    """Outside the confidence set, while the best is in it."""
    return own.score.p_value <= CONFIDENCE_SET < best.score.p_value


def _some(some: Sequence[Standing], others: Sequence[Standing]) -> str:
    if len(some) == len(others) > 1:
        return "All the others"
    return listed([own.name for own in some]) if len(some) <= 2 else f"{len(some)} others"


def _table(run: RunFolder, ranked: Sequence[Standing], found: Contest) -> Table:
    """Another system's row is never the one that is left out."""
    ours = run.study.models
    shown = sorted(ranked, key=lambda own: own is not ranked[0] and own.model in ours)[:MOST_ROWS]
    rows, style = [], ".3f" if found.loss == "fz0" else ".3%"
    for own in (own for own in ranked if own in shown):
        case = (found.portfolio, found.level)
        rates = [
            check.judged.rate for check in own.checks if (check.portfolio, check.level) == case
        ]
        loss = own.score.loss if own.score.loss < math.inf else None
        figures = [show(rates[0] if rates else None, ".2%"), show(loss, style)]
        rows.append([own.model, str(own.window), own.verdict, *figures])
    note = (
        f"Hits: how often the {percent(found.level)} VaR of {quoted(found.portfolio)} was "
        f"exceeded; {percent(1 - found.level)} is right."
    )
    if len(ranked[0].checks) > 1:
        note = f"Verdicts cover all levels and portfolios. {note}"
    if found.scores:
        note += f" Score: its {'FZ0' if found.loss == 'fz0' else 'quantile'} loss; lower is better."
    if len(ranked) > len(rows):
        note += f" {len(rows)} of {len(ranked)} are shown."
    columns = ["Model", "Window", "Verdict", "Hits", "Score"]
    table = Table("best-models", "Models", note, columns, rows, labels=3)
    return table.without_same("Window").without_blanks()
