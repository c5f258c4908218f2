import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from support import sample_prices
from tailcast import InputError
from tailcast.models import efficient_frontier, optimize
from tailcast.models.errors import UnboundedError
from tailcast.models.portfolio.risk import var_and_es
from tailcast.models.strategies.solvers import dual_programme

BOUNDS = [(0, 1), None, (-0.3, 0.8), (0.02, 0.6), (0, None), (None, 0.7), (-1, 2)]


def market(seed, count, assets):
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(3, (count, assets)) + rng.standard_t(3, (count, 1))
    return 0.01 * shocks * rng.uniform(0.5, 2, assets), rng.normal(3e-4, 5e-4, assets)


@st.composite
def problems(draw):
    assets, count = draw(st.integers(2, 10)), draw(st.integers(40, 700))
    scenarios, mean = market(draw(st.integers(0, 10**6)), count, assets)
    ties = draw(st.sampled_from(["none", "rounded", "repeated rows", "twin assets", "equal means"]))
    if ties == "rounded":
        scenarios = scenarios.round(2)
    elif ties == "repeated rows":
        scenarios = scenarios[np.arange(count) // 2]
    elif ties == "twin assets":
        scenarios[:, 0], mean[0] = scenarios[:, 1], mean[1]
    elif ties == "equal means":
        mean[:2] = mean.max()
    level = draw(st.sampled_from([0.5, 0.8, 0.9, 0.95, 0.975, 0.99, 0.999]) | st.floats(0.6, 0.99))
    return scenarios, mean, {"level": level, "bounds": draw(st.sampled_from(BOUNDS))}


def textbook(scenarios, mean, level, bounds, target=None, limit=None):
    """Rockafellar and Uryasev's programme, written apart from the product, in percent."""
    count, assets = scenarios.shape
    weights, var, excess = cp.Variable(assets), cp.Variable(), cp.Variable(count, nonneg=True)
    cvar, earned = var + cp.sum(excess) / ((1 - level) * count), 1000 * mean @ weights
    lower, upper = bounds or (None, None)
    rules = [cp.sum(weights) == 1, excess >= -100 * scenarios @ weights - var]
    rules += [] if lower is None else [weights >= lower]
    rules += [] if upper is None else [weights <= upper]
    rules += [] if target is None else [earned >= 1000 * target - 1e-12]
    # A simplex vertex is exact; Clarabel's interior point can miss a small optimum by 1e-6.
    tight = {
        "solver": cp.HIGHS,
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
    }
    if limit is None:
        return cp.Problem(cp.Minimize(cvar), rules).solve(**tight) / 100
    return cp.Problem(cp.Maximize(earned), [*rules, cvar <= 100 * limit]).solve(**tight) / 1000


def assert_feasible(weights, bounds):
    lower, upper = bounds or (None, None)
    np.testing.assert_allclose(np.sum(weights, axis=-1), 1, atol=1e-12)
    assert lower is None or np.min(weights) >= lower
    assert upper is None or np.max(weights) <= upper


@settings(max_examples=150)
@given(problems())
def test_min_cvar_equals_cvxpy(problem):
    scenarios, mean, options = problem
    expected = textbook(scenarios, mean, **options)
    assume(np.isfinite(expected))
    best = optimize(scenarios, "min-risk", **options)
    assert best.risk == pytest.approx(expected, rel=1e-7)
    assert (best.status, best.events) == ("optimal", ())
    assert_feasible(best.weights, options["bounds"])


@settings(max_examples=150)
@given(problems(), st.sampled_from([0.9, 1.001, 1.1, 1.5, 4]))
def test_max_return_equals_cvxpy(problem, slack):
    scenarios, mean, options = problem
    least = textbook(scenarios, mean, **options)
    assume(least > 0)
    best = optimize(scenarios, "max-return", limit=slack * least, mean=mean, **options)
    assert_feasible(best.weights, options["bounds"])
    if slack < 1:
        assert best.risk == pytest.approx(least, rel=1e-7)
        assert (best.status, [e.kind for e in best.events]) == ("infeasible", ["limit-unreachable"])
    else:
        expected = textbook(scenarios, mean, limit=slack * least, **options)
        assert best.mean == pytest.approx(expected, rel=1e-7)
        assert best.risk <= slack * least * (1 + 1e-9)
        assert (best.status, best.events) == ("optimal", ())


@settings(max_examples=50)
@given(problems())
def test_the_frontier_equals_cvxpy(problem):
    scenarios, mean, options = problem
    assume(np.isfinite(textbook(scenarios, mean, **options)))
    found = efficient_frontier(scenarios, 4, mean=mean, **options)
    expected = [textbook(scenarios, mean, target=t, **options) for t in [None, *found.mean[1:]]]
    np.testing.assert_allclose(found.risk, expected, rtol=1e-7)
    assert found.events == ()
    assert_feasible(found.weights, options["bounds"])
    if options["bounds"] == (0, 1):
        assert found.mean[-1] == pytest.approx(mean.max())


@pytest.mark.parametrize("bounds", BOUNDS)
def test_the_cvxpy_solver_agrees_with_the_tuned_one(bounds):
    scenarios, mean = market(0, 2000, 8)
    for solve in (
        lambda **how: optimize(scenarios, "max-return", limit=0.045, **how),
        lambda **how: efficient_frontier(scenarios, 3, **how),
    ):
        tuned, general = (solve(bounds=bounds, mean=mean, solver=s) for s in ("auto", "cvxpy"))
        np.testing.assert_allclose(tuned.risk, general.risk, rtol=1e-7)
        np.testing.assert_allclose(tuned.weights, general.weights, atol=1e-5)


def test_a_stalled_solver_falls_back_to_cvxpy_with_an_event(monkeypatch):
    scenarios, _ = market(0, 500, 5)
    expected = optimize(scenarios)
    monkeypatch.setattr(dual_programme, "_MOST_PIVOTS", 1)
    best = optimize(scenarios)
    assert [event.kind for event in best.events] == ["solver-fallback"]
    assert best.risk == pytest.approx(expected.risk, rel=1e-7)


def test_variance_matches_mertons_closed_form():
    scenarios, mean = market(3, 400, 6)
    inverse = np.linalg.inv(np.cov(scenarios.T))
    a, b, c = inverse.sum(), (inverse @ mean).sum(), mean @ inverse @ mean
    options = {"risk": "variance", "bounds": None, "mean": mean}
    np.testing.assert_allclose(
        optimize(scenarios, **options).weights, inverse.sum(0) / a, atol=1e-6
    )
    found = efficient_frontier(scenarios, 5, **options)
    parabola = (a * found.mean**2 - 2 * b * found.mean + c) / (a * c - b * b)
    np.testing.assert_allclose(found.risk, parabola, rtol=1e-7)
    best = optimize(scenarios, "max-return", limit=found.risk[3], **options)
    assert best.mean == pytest.approx(found.mean[3], rel=1e-6)
    assert optimize(scenarios, "max-return", limit=0.99 / a, **options).status == "infeasible"


@pytest.mark.parametrize("bounds", [None, (0, 1)])
@pytest.mark.parametrize("room", [1e-8, 1e-7, 1e-6, 1e-5])
def test_a_variance_limit_just_above_the_least_is_met(bounds, room):
    returns = sample_prices().pct_change().to_numpy()
    for stop in range(300, 2200, 300):
        options = {"scenarios": returns[stop - 250 : stop], "risk": "variance", "bounds": bounds}
        safest = optimize(**options)
        best = optimize(objective="max-return", limit=safest.risk * (1 + room), **options)
        assert best.status == "optimal" and best.mean > safest.mean
        assert best.risk == pytest.approx(safest.risk * (1 + room), rel=2e-8)


@pytest.mark.parametrize("seed", range(20))
def test_fewer_scenarios_than_assets_are_not_taken_for_safety(seed):
    options = {"scenarios": market(seed, 30, 60)[0], "risk": "variance", "bounds": None}
    assert [event.kind for event in optimize(**options).events] == ["riskless-portfolio"]
    with pytest.raises(UnboundedError):
        optimize(objective="max-return", limit=1e-4, **options)
    with pytest.raises(UnboundedError):
        efficient_frontier(**options)


@pytest.mark.parametrize("scale", [1e-4, 100])
@pytest.mark.parametrize("risk", ["cvar", "variance"])
def test_weights_do_not_depend_on_the_unit(risk, scale):
    scenarios, _ = market(1, 500, 6)
    scaled, plain = (optimize(s, risk=risk).weights for s in (scale * scenarios, scenarios))
    np.testing.assert_allclose(scaled, plain, atol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
def test_a_riskless_gain_is_unbounded(solver):
    scenarios, mean = market(0, 300, 3)
    scenarios[:, 0] = scenarios[:, 1] + 0.001
    with pytest.raises(UnboundedError):
        optimize(scenarios, bounds=None, solver=solver)
    scenarios[:, 0] = scenarios[:, 1]  # no gain in the scenarios, but one in the means
    for risk in ("cvar", "variance"):
        with pytest.raises(UnboundedError):
            optimize(scenarios, "max-return", risk, bounds=None, limit=1, mean=mean, solver=solver)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "min_risk"}, "did you mean 'min-risk'"),
        ({"risk": "CVaR"}, "did you mean 'cvar'"),
        ({"level": 0.05}, "a level is a confidence"),
        ({"objective": "max-return"}, "needs a finite risk `limit`"),
        ({"limit": 0.1}, "belongs to the objective 'max-return'"),
        ({"bounds": (0, 0.2)}, "cannot sum to 1"),
        ({"bounds": 1}, "bounds must be"),
        ({"mean": [1, 2]}, "2 values for 3 assets"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        optimize(market(0, 50, 3)[0], **options)


@pytest.mark.parametrize(
    ("level", "expected"), [(0.9, (9, 10)), (0.8, (8, 9.5)), (0.75, (8, 9.2)), (0.99, (10, 10))]
)
def test_var_and_es_of_ten_losses(level, expected):
    losses = np.random.default_rng(0).permutation(np.arange(1.0, 11))
    assert var_and_es(losses, level) == pytest.approx(expected)
