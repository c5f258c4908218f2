from dataclasses import replace

import numpy as np
import pytest

from tailcast.models.evaluation.performance import performance
from tailcast.models.market.returns import Window
from tailcast.models.portfolio.accounting import hold
from tailcast.models.portfolio.risk import var_and_es
from tailcast.models.strategies.programmes import MaxReturn, MinRisk
from tailcast.models.strategies.prospects import OptimiserInputs
from tailcast.models.strategies.solvers.dual import DualSolver

RNG = np.random.default_rng(0)
PAST = RNG.normal(0, 1e-4, (50, 3)) + np.array([0.001, 0, 0])
CUBE = RNG.normal(0, 0.01, (400, 3)) + np.array([0, 0.005, 0])


def inputs(scenarios=CUBE, model_mean=(0, 0, 0.002)):
    window = Window(("A", "B", "C"), np.datetime64("2020-01-01"), PAST)
    return OptimiserInputs(window, scenarios, list(model_mean))


def greedy(**options):
    return MaxReturn(model="m", limit=1, **options)


@pytest.mark.parametrize(
    ("source", "weights"),
    [("window", [1, 0, 0]), ("model", [0, 0, 1]), ({"C": 0, "B": 0.01, "A": 0}, [0, 1, 0])],
)
def test_expected_returns_come_from_the_chosen_source(source, weights):
    assert greedy(expected_returns=source).allocate(inputs()).weights == [weights]


def test_a_model_without_a_mean_falls_back_to_the_window():
    chosen = greedy(expected_returns="model").allocate(inputs(model_mean=(None, 0, 0)))
    assert chosen.weights == [[1, 0, 0]]
    assert [(event.kind, event.asset) for event in chosen.events] == [("no-mean", "A")]


@pytest.mark.parametrize(("edge", "held"), [(0, "minimum-risk portfolio"), (0.01, "equal weights")])
def test_an_unbounded_programme_names_its_fallback(edge, held):
    twins = CUBE[:, [0, 0, 2]] + [edge, 0, 0]
    chosen = greedy(bounds=None).allocate(inputs(twins))
    (event,) = chosen.events
    assert event.kind == "unbounded" and event.detail.endswith(held)
    assert np.abs(chosen.weights).max() < 1


def test_a_solver_that_fails_leaves_an_event(monkeypatch):
    for solver in ("convex", "least_volatility"):
        monkeypatch.setattr(f"tailcast.models.strategies.solvers.{solver}.TOLERANCES", ())
    chosen = greedy(risk="variance").allocate(inputs())
    assert (chosen.weights, chosen.events[0].kind) == ([[1 / 3] * 3], "solver-failed")


def test_an_unbounded_frontier_is_left_out():
    found = greedy(bounds=None).frontier(inputs(CUBE[:, [0, 0, 2]] + [0.01, 0, 0]), 3)
    assert (found.weights, [event.kind for event in found.events]) == ([], ["no-frontier"])


def test_wealth_and_drift_match_a_case_worked_by_hand():
    # 50 + 50 -> 55 + 45 -> 66 + 45; then 166.5 - 55.5 -> 83.25 - 55.5.
    returns = np.array([[9, 9], [0.1, -0.1], [0.2, 0], [-0.5, 0]])
    path = hold(returns, [1, 3, 4], np.array([[0.5, 0.5], [1.5, -0.5], [0, 1]]))
    np.testing.assert_allclose(path.wealth, [np.nan, 100, 111, 27.75])
    np.testing.assert_allclose(path.weights[2], [0.55, 0.45])
    np.testing.assert_allclose(path.traded, [np.nan, 0, 0, 2 * (1.5 - 66 / 111)])

    dates = np.datetime64("2020-01-01") + np.array([0, 100, 1000, 1461])  # four years
    figures = performance(path, dates, level=0.5)
    earned = np.array([0, 0.11, -0.75])
    assert figures == pytest.approx(
        {
            "final_wealth": 27.75,
            "cagr": 0.2775**0.25 - 1,
            "volatility": earned.std(ddof=1) * 0.75**0.5,
            "sharpe": earned.mean() / earned.std(ddof=1) * 0.75**0.5,
            "max_drawdown": 0.75,
            "realized_cvar": 0.75 / 1.5,
            "turnover": (1.5 - 66 / 111) / 2,
            "days": 3,
        }
    )


@pytest.mark.parametrize("bounds", [(0, 1), None])
def test_a_strategy_and_its_frontier_share_a_solve_and_keep_their_bits(bounds, monkeypatch):
    strategy, solves = MaxReturn(model="m", limit=0.012, bounds=bounds), []
    real = DualSolver.min_risk
    monkeypatch.setattr(DualSolver, "min_risk", lambda own: solves.append(own) or real(own))
    alone = strategy.allocate(inputs()), strategy.frontier(inputs(), 6)
    assert len(solves) == 2
    assert (strategy.allocate(shared := inputs()), strategy.frontier(shared, 6)) == alone
    assert (strategy.frontier(shared := inputs(), 6), strategy.allocate(shared)) == alone[::-1]
    assert len(solves) == 4
    measured = [var_and_es(-CUBE @ weights, 0.95)[1] for weights in alone[1].weights]
    assert alone[1].risk == pytest.approx(measured, rel=1e-13, abs=0)


def test_other_settings_or_scenarios_share_nothing():
    free, capped, shared = MinRisk(model="m"), MinRisk(model="m", bounds=(0, 0.34)), inputs()
    assert free.allocate(shared) != capped.allocate(shared) == capped.allocate(inputs())
    wider = replace(shared, scenarios=CUBE * [3, 1, 1])
    assert free.allocate(wider) == free.allocate(inputs(wider.scenarios)) != free.allocate(shared)
