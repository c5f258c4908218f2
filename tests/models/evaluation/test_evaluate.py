"""The evaluation that runs and `validate` share, and the choice of the best model."""

from dataclasses import replace

import numpy as np
import pytest

from tailcast.models.evaluation.best_model import Contest, Score, choose_model
from tailcast.models.evaluation.evaluate import evaluate
from tailcast.models.evaluation.exceedance import TESTS
from tailcast.models.evaluation.judgement import judge
from tailcast.models.evaluation.review import Check
from tailcast.models.evaluation.series import ForecastSeries, SeriesKey

GAINS = np.random.default_rng(0).normal(size=400)


def series(model, scale=1.0, portfolio="p"):
    var, es = np.full(400, 1.645 * scale), np.full(400, 2.063 * scale)
    return ForecastSeries(SeriesKey(model, 0, portfolio, 0.95), GAINS, var, es)


def test_only_the_tests_asked_for_run_and_only_one_portfolio_is_compared():
    forecasts = [series("right"), series("low", 0.5), series("right", portfolio="q")]
    found = evaluate(iter(forecasts), 0, TESTS)
    right, low, _ = found.examinations.values()
    assert sorted([*right.found, *right.reasons]) == sorted(TESTS)
    assert right.judged.exceedances == np.count_nonzero(GAINS < -1.645)
    assert low.judged.fault == "too many"
    assert [len(compared.members) for compared in found.comparisons] == [2, 2, 1, 1]
    pinball = np.mean((-GAINS - 1.645) * ((GAINS < -1.645) - 0.05))
    assert found.comparisons[0].means[0] == pytest.approx(pinball)


def test_an_es_with_gaps_is_tested_on_the_days_that_have_one():
    whole = series("m")
    gappy = replace(whole, es=np.where(np.arange(400) < 100, np.nan, whole.es))
    later = replace(whole, realized=np.where(np.arange(400) < 100, np.nan, GAINS))
    found, expected = (
        evaluate([forecasts], 0, TESTS).examinations[whole.key] for forecasts in (gappy, later)
    )
    assert found.found["es-excess"] == expected.found["es-excess"]
    assert found.judged.periods == 400


def check(model, hits=50, window=250, portfolio="p"):
    return Check(model, portfolio, window, 0.975, judge(hits, 2000, 0.975), False, {}, {})


def contest(losses, portfolio="p", **fields):
    scores = {forecaster: Score(loss, 1.0) for forecaster, loss in losses.items()}
    return Contest(portfolio, 0.975, "fz0", scores, 2000, **fields)


def test_the_best_model_is_neither_failed_nor_another_system():
    checks = [check("failed", hits=150), check("sound"), check("theirs")]
    losses = {("failed", 250): -3, ("theirs", 250): -2, ("sound", 250): -1}
    choice = choose_model(checks, [contest(losses)], ["failed", "sound"], 250, [])
    assert [standing.model for standing in choice.standings] == ["theirs", "sound", "failed"]
    assert choice.best == ("sound", 250)


def test_a_book_decides_before_any_other_portfolio():
    checks = [check(model, portfolio=name) for name in ("p", "book") for model in "ab"]
    contests = [
        contest({("a", 250): -2, ("b", 250): -1}),
        contest({("a", 250): -1, ("b", 250): -2}, "book"),
    ]
    assert choose_model(checks, contests, ["a", "b"], 250, []).best == ("a", 250)
    assert choose_model(checks, contests, ["a", "b"], 250, ["book"]).best == ("b", 250)


@pytest.mark.parametrize(("apart", "window"), [(False, 250), (True, 500)])
def test_windows_that_hold_different_portfolios_leave_it_to_the_longest(apart, window):
    compared = contest({("a", 250): -2, ("a", 500): -1}, are_windows_apart=apart)
    checks = [check("a"), check("a", window=500)]
    assert choose_model(checks, [compared], ["a"], 500, []).best == ("a", window)


def test_without_a_backtest_the_first_model_stands_in():
    assert choose_model([], [], ["a", "b"], 500, []).best == ("a", 500)
    assert choose_model([], [], [], 500, []).best is None
