"""Every measure, objective and constraint, against a formulation that shares no code with ours."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailcast import InputError
from tailcast.models import efficient_frontier, optimize
from tailcast.models.errors import UnboundedError
from tailcast.models.portfolio.risk import measure

LEVEL = 0.9
CONVEX = ["cvar", "variance", "max-drawdown", "cdar"]


def market(seed, risk, assets=5):
    rng = np.random.default_rng(seed)
    shape = (6, 21) if risk in ("max-drawdown", "cdar") else (203,)
    shocks = rng.standard_t(4, (*shape, assets)) + rng.standard_t(4, (*shape, 1))
    return 0.01 * shocks * rng.uniform(0.5, 2, assets), rng.normal(6e-4, 5e-4, assets)


@st.composite
def limits(draw):
    options = {
        "bounds": draw(st.sampled_from([(0, 1), (-0.5, 0.9), ([0.05, 0, -0.2, 0, None], 0.6)]))
    }
    if draw(st.booleans()):
        options["groups"] = [([0, 1], 0.3, 0.45), ([1, 2, 3], None, 0.65)]
    if draw(st.booleans()):
        options["leverage"] = 1.3
        options["bounds"] = draw(st.sampled_from([options["bounds"], None]))
    if draw(st.booleans()):
        options |= {"turnover": 0.4, "previous": np.array([0.3, 0.1, 0.2, 0.1, 0.25])}
    return options


def tail_mean(losses):
    edge = cp.Variable()
    return edge + cp.mean(cp.pos(losses - edge)) / (1 - LEVEL)


def textbook(scenarios, risk, options):
    """The weights, their risk in percent (volatility, for variance) and their constraints."""
    w = cp.Variable(5)
    rules = [cp.sum(w) == 1]
    low, high = options["bounds"] or (None, None)
    rules += [w[i] >= x for i, x in enumerate(np.broadcast_to(low, 5)) if x is not None]
    rules += [] if high is None else [w <= high]
    for columns, least, most in options.get("groups", ()):
        rules += [cp.sum(w[columns]) <= most, *([cp.sum(w[columns]) >= least] if least else [])]
    if "leverage" in options:
        rules.append(cp.norm1(w) <= options["leverage"])
    if "turnover" in options:
        rules.append(cp.norm1(w - options["previous"]) <= options["turnover"])
    if risk == "variance":
        return w, cp.norm(np.linalg.cholesky(np.cov(100 * scenarios.T)).T @ w), rules
    if risk == "cvar":
        return w, tail_mean(-100 * scenarios @ w), rules
    depths = []
    for path in 100 * scenarios:
        sums = np.vstack([np.zeros(5), path.cumsum(axis=0)]) @ w
        peaks = cp.Variable(len(path) + 1)
        rules += [peaks >= sums, peaks[1:] >= peaks[:-1]]
        depths.append((peaks - sums)[1:])
    if risk == "cdar":
        return w, tail_mean(cp.hstack(depths)), rules
    return w, sum(map(cp.max, depths)) / len(depths), rules


def solved(goal, rules):
    return cp.Problem(goal, rules).solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)


def size(value, risk):
    return 100 * (np.sqrt(value) if risk == "variance" else value)


def assert_allowed(weights, options):
    """To 1e-7, by the constraints as the user wrote them."""
    w, _, rules = textbook(np.eye(5), "cvar", options)
    w.value = weights
    assert max(np.max(rule.violation()) for rule in rules) < 1e-7


@pytest.mark.parametrize("risk", CONVEX)
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), options=limits(), solver=st.sampled_from(["auto", "cvxpy"]))
def test_every_objective_matches_an_independent_programme(risk, seed, options, solver):
    scenarios, mean = market(seed, risk)
    w, spread, rules = textbook(scenarios, risk, options)
    earned = 1000 * mean @ w

    def ours(objective, **goal):
        best = optimize(
            scenarios, objective, risk, LEVEL, mean=mean, solver=solver, **options, **goal
        )
        assert_allowed(best.weights, options)
        assert (best.status, best.events) == ("optimal", ())
        return best

    safest, top = ours("min-risk"), solved(cp.Maximize(earned), rules) / 1000
    assert size(safest.risk, risk) == pytest.approx(solved(cp.Minimize(spread), rules), rel=1e-6)

    target = (safest.mean + top) / 2
    middle = ours("target-return", target=target)
    expected = solved(cp.Minimize(spread), [*rules, earned >= 1000 * target])
    assert size(middle.risk, risk) == pytest.approx(expected, rel=1e-6)
    assert middle.mean >= target - 1e-11

    limited = ours("max-return", limit=middle.risk)
    assert limited.mean == pytest.approx(target, rel=1e-5)
    assert limited.risk <= middle.risk * (1 + 1e-7)

    if top > 0:
        # At the best ratio r, no portfolio has mean - r * risk above zero (Dinkelbach).
        best = ours("max-ratio")
        ratio = 1000 * best.mean / size(best.risk, risk)
        assert solved(cp.Maximize(earned - ratio * spread), rules) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("risk", [*CONVEX, "var"])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), options=limits())
def test_frontiers_rise_and_keep_their_constraints(risk, seed, options):
    scenarios, mean = market(seed, risk)
    found = efficient_frontier(scenarios, 5, risk, LEVEL, mean=mean, **options)
    assert not found.events
    assert (np.diff(found.mean) >= -1e-12).all() and (np.diff(found.risk) >= -1e-10).all()
    for weights in found.weights:
        assert_allowed(weights, options)


def test_least_variance_is_found_where_the_usual_tolerance_breaks_a_constraint():
    scenarios, mean = market(7307, "variance")
    options = {
        "bounds": None,
        "groups": [([0, 1], 0.3, 0.45), ([1, 2, 3], None, 0.65)],
        "leverage": 1.3,
        "turnover": 0.4,
        "previous": np.array([0.3, 0.1, 0.2, 0.1, 0.25]),
    }
    safest = optimize(scenarios, risk="variance", mean=mean, **options)
    assert_allowed(safest.weights, options)
    _, spread, rules = textbook(scenarios, "variance", options)
    least = solved(cp.Minimize(spread), rules)
    assert size(safest.risk, "variance") == pytest.approx(least, rel=1e-6)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), options=limits())
def test_the_var_search_is_never_worse_than_its_cvar_start(seed, options):
    scenarios, mean = market(seed, "var")

    def both(objective, **goal):
        found = [
            optimize(scenarios, objective, risk, LEVEL, mean=mean, **options, **goal)
            for risk in ("cvar", "var")
        ]
        assert_allowed(found[1].weights, options)
        return found[0], measure(scenarios, found[0].weights, "var", LEVEL), found[1]

    start, its_var, safest = both("min-risk")
    assert safest.risk <= its_var
    _, its_var, best = both("target-return", target=start.mean + 2e-5)
    assert best.risk <= its_var + 1e-12
    richer, _, best = both("max-return", limit=1.05 * start.risk)
    assert best.mean >= richer.mean - 1e-12 and best.risk <= 1.05 * start.risk + 1e-10
    _, _, tight = both("max-return", limit=1.02 * safest.risk)
    assert tight.status == "optimal" and tight.risk <= 1.02 * safest.risk + 1e-10
    richer, its_var, best = both("max-ratio")
    weights, _, rules = textbook(scenarios, "cvar", options)
    if solved(cp.Maximize(1e4 * mean @ weights), rules) > 0:
        assert best.status == "optimal"
        assert best.mean / best.risk >= richer.mean / its_var - 1e-9
    else:  # nothing allowed earns anything, so the safest portfolio is held
        assert best.status == "infeasible"
        np.testing.assert_allclose(best.weights, safest.weights, atol=1e-9)


def test_the_var_search_comes_close_to_a_grid_search():
    gaps, gains = [], []
    grid = np.array([(a, b, 100 - a - b) for a in range(101) for b in range(101 - a)]) / 100
    for seed in range(10):
        scenarios, _ = market(seed, "var", assets=3)
        least = np.sort(-scenarios @ grid.T, axis=0)[-21].min()
        start = measure(scenarios, optimize(scenarios, level=LEVEL).weights, "var", LEVEL)
        found = optimize(scenarios, risk="var", level=LEVEL).risk
        gaps.append(found / least - 1)
        gains.append(start / least - 1)
    assert np.mean(gaps) < np.mean(gains) / 2


def test_drawdowns_match_a_case_worked_by_hand():
    path = np.array([[-1, 3, -1, -2, 1, 4.0]]).T / 100  # depths 1, 0, 1, 3, 2, 0
    assert optimize(path, risk="max-drawdown").risk == pytest.approx(0.03)
    assert optimize(path, risk="cdar", level=0.5).risk == pytest.approx(0.02)
    halves = path.reshape(2, 3, 1)  # depths 1, 0, 1 and 2, 1, 0
    assert optimize(halves, risk="max-drawdown").risk == pytest.approx(0.015)


@pytest.mark.parametrize("risk", ["cvar", "variance"])
def test_goals_out_of_reach_have_defined_answers(risk):
    scenarios, mean = market(1, risk)
    safest = optimize(scenarios, risk=risk)
    losing = optimize(scenarios, "max-ratio", risk, mean=-np.abs(mean))
    assert (losing.status, losing.events[0].kind) == ("infeasible", "no-positive-mean")
    np.testing.assert_allclose(losing.weights, safest.weights, atol=1e-6)

    greedy = optimize(scenarios, "target-return", risk, mean=mean, target=0.1)
    assert (greedy.status, greedy.events[0].kind) == ("infeasible", "target-unreachable")
    assert greedy.weights[mean.argmax()] == 1
    modest = optimize(scenarios, "target-return", risk, mean=mean, target=-0.1)
    np.testing.assert_allclose(modest.weights, safest.weights, atol=1e-6)


def test_the_best_sharpe_ratio_is_the_tangency_portfolio_where_there_is_one():
    scenarios, mean = market(2, "variance")
    tangency = np.linalg.solve(np.cov(scenarios.T), mean)
    best = optimize(scenarios, "max-ratio", "variance", bounds=None, mean=mean)
    np.testing.assert_allclose(best.weights, tangency / tangency.sum(), atol=1e-4)
    with pytest.raises(UnboundedError, match="keeps rising with leverage"):
        optimize(scenarios, "max-ratio", "variance", bounds=None, mean=mean - 0.01)


@pytest.mark.parametrize("risk", ["cvar", "variance"])
def test_bounds_win_over_turnover_with_an_event(risk):
    scenarios, _ = market(3, risk)
    previous = np.array([0.6, 0.1, 0.1, 0.1, 0.1])
    best = optimize(scenarios, risk=risk, bounds=(0, 0.4), turnover=0.1, previous=previous)
    assert [event.kind for event in best.events] == ["turnover-exceeded"]
    assert np.abs(best.weights - previous).sum() == pytest.approx(0.4, abs=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [([0, 1], 0.7, 1), ([2, 3], 0.7, 1)]}, "no portfolio meets"),
        ({"groups": [([0, 9], 0, 1)]}, "columns below 5"),
        ({"bounds": (None, [-0.5, 1, 1, 1, 1]), "leverage": 1.5}, "no portfolio meets"),
        ({"bounds": (0, [0.1] * 5)}, "sums from 0 to 0.5"),
        ({"bounds": (0, [1, 1])}, "5 of them"),
        ({"leverage": 0.5}, "at least 1"),
        ({"turnover": 0.1}, "needs the `previous`"),
        ({"target": 0.1}, "belongs to the objective 'target-return'"),
    ],
)
def test_bad_constraints_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        optimize(market(0, "cvar")[0], **options)


def test_a_flat_asset_leaves_the_best_ratio_as_it_is():
    for seed in (*range(7), 8, 9):  # with seed 7 the risky assets alone have no best ratio
        x = np.random.default_rng(seed).normal(0.001, 0.01, (250, 4)) * [0, 1, 1, 1]
        with_cash, without = (optimize(rows, "max-ratio", bounds=None) for rows in (x, x[:, 1:]))
        assert with_cash.mean / with_cash.risk == pytest.approx(without.mean / without.risk)
