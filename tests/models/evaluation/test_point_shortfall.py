"""The ES tests that need no scenarios, and Basel's rules."""

import numpy as np
import pytest
from scipy import optimize, stats

from tailcast.models.evaluation import basel, point_shortfall
from tailcast.models.evaluation.comparison import fz0_loss
from tailcast.models.evaluation.plausibility import likely_shift
from tailcast.models.evaluation.shortfall_regression import quantile_lines, regression_test

LEVEL, ALPHA = 0.975, 0.025
LAWS = {
    "normal": stats.norm(),
    "t5": stats.t(5, scale=0.6**0.5),
    "t3": stats.t(3, scale=3**-0.5),
    "skewed": stats.lognorm(0.3, loc=-1.046 / 0.321, scale=1 / 0.321),
}


def garch(days, samples, law="t5", level=LEVEL, seed=0):
    """Losses with their true VaR, ES and volatility, each (samples, days)."""
    law = LAWS[law]
    shocks = law.rvs((days + 100, samples), random_state=seed)
    sigma = np.ones_like(shocks)
    for t in range(1, len(shocks)):
        sigma[t] = np.sqrt(0.02 + (0.08 * shocks[t - 1] ** 2 + 0.9) * sigma[t - 1] ** 2)
    var, sigma = law.ppf(level), sigma[100:].T
    return shocks[100:].T * sigma, var * sigma, law.expect(lb=var, conditional=True) * sigma, sigma


def four_tests(losses, var, es, sigma, level=LEVEL, seed=0):
    null = point_shortfall.simulate(var, es, level, seed)
    return [
        point_shortfall.minimally_biased(losses, var, es, level, null),
        point_shortfall.simple_calibration(losses, var, es, level, null),
        point_shortfall.general_calibration(losses, var, es, sigma, null),
        regression_test(losses, es, level, null),
    ]


def test_the_statistics_are_the_papers_written_for_returns():
    sample = [part[0] for part in garch(800, 1)]
    biased, simple, general, _ = four_tests(*sample)
    (r, q, e), s = (-part for part in sample[:3]), sample[3]
    hit = r <= q
    v = np.column_stack([ALPHA - hit, e - q + hit * (q - r) / ALPHA])
    weighted = (q - e) / ALPHA / s * v[:, 0] + v[:, 1] / s
    assert simple.statistic == pytest.approx(v.sum(0) @ np.linalg.solve(v.T @ v, v.sum(0)))
    assert general.statistic == pytest.approx(weighted.sum() ** 2 / (weighted @ weighted))
    assert biased.statistic == pytest.approx(np.mean(v[:, 1] / e))


@pytest.mark.parametrize("level", [0.9, 0.99])
def test_simulated_histories_have_the_forecasts_var_and_es(level):
    _, var, es, _ = (part[0] for part in garch(2000, 1, level=level))
    days, losses = point_shortfall.simulate(var, es, level, 0)
    hits = losses > var[days]
    assert hits.sum(axis=1).mean() == pytest.approx(2000 * (1 - level), rel=0.02)
    assert hits.sum(axis=1).var() == pytest.approx(2000 * level * (1 - level), rel=0.15)
    assert (losses / es[days])[hits].mean() == pytest.approx(1, abs=0.006)


def test_quantile_lines_solve_the_linear_programme():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(12, 200))
    x[6:] = x[6:].round()  # as a historical ES, which seldom changes
    x -= x.mean(axis=1, keepdims=True)
    y = rng.standard_t(4, x.shape) + 0.3 * x
    for xs, ys, a, b in zip(x, y, *quantile_lines(x, y, 10.5), strict=True):
        cuts = -np.column_stack([np.ones(200), xs, np.eye(200)])
        bounds = [(None, None)] * 2 + [(0, None)] * 200
        best = optimize.linprog([10.5, 0, *np.ones(200)], cuts, -ys, bounds=bounds).fun
        assert 10.5 * a + np.maximum(ys - a - b * xs, 0).sum() == pytest.approx(best)


def test_the_regression_agrees_with_the_authors_joint_estimate():
    losses, _, es, _ = (part[0] for part in garch(20_000, 1, "normal"))
    es = 0.93 * es + 0.08

    def loss(c):
        return np.nan_to_num(
            fz0_loss(losses, c[0] + c[1] * es, c[2] + c[3] * es, LEVEL), nan=9
        ).mean()

    c = optimize.minimize(loss, [0, 0.85, 0, 1], method="Nelder-Mead", tol=1e-8).x
    var, fitted = c[0] + c[1] * es, c[2] + c[3] * es
    errors = (var + np.maximum(losses - var, 0) / ALPHA - fitted) / fitted
    wald = np.square((fitted - es) / es).sum() / errors.var()
    found = regression_test(losses, es, LEVEL, point_shortfall.simulate(None, es, LEVEL, 0))
    assert wald > 10
    assert found.statistic == pytest.approx(wald, rel=0.1)


def test_a_constant_forecast_and_a_sample_with_no_exceedance():
    losses, ones = np.random.default_rng(0).normal(size=1000), np.ones(1000)
    right, low, high = (
        four_tests(losses, k * 1.96 * ones, k * 2.338 * ones, ones) for k in (1, 0.7, 9)
    )
    assert min(found.p_value for found in right) > 0.05
    assert max(found.p_value for found in low) < 0.05
    assert [found.p_value for found in high] == [1, 0.002, pytest.approx(1, abs=0.2), 0.002]


def rejections(days, samples, law="t5", level=LEVEL, scale=1.0):
    p_values = [
        [found.p_value for found in four_tests(x, scale * var, scale * es, sigma, level, k // 20)]
        for k, (x, var, es, sigma) in enumerate(zip(*garch(days, samples, law, level), strict=True))
    ]
    return np.mean(np.array(p_values) < 0.05, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(("days", "law"), [(250, "normal"), (250, "t3"), (1000, "t5")])
def test_size(days, law):
    """The band is 5% and three standard errors either side."""
    assert np.abs(rejections(days, 400, law) - 0.05).max() < 3 * (0.05 * 0.95 / 400) ** 0.5


@pytest.mark.slow
def test_power():
    assert (rejections(1000, 150, scale=0.8) > [0.8, 0.8, 0.1, 0.55]).all()
    assert (rejections(1000, 100, scale=1.25)[[1, 3]] > 0.4).all()


@pytest.mark.parametrize(
    ("count", "zone", "multiplier", "desk"),
    [
        (4, "green", 1.5, "passes"),
        (5, "amber", 1.7, "passes"),
        (6, "amber", 1.76, "passes"),
        (7, "amber", 1.83, "passes"),
        (8, "amber", 1.88, "passes"),
        (9, "amber", 1.92, "passes"),
        (10, "red", 2, "passes"),
        (12, "red", 2, "passes"),
        (13, "red", 2, "fails"),
    ],
)
def test_basel_takes_the_greater_count_and_missing_days(count, zone, multiplier, desk):
    actual, hypothetical, var = np.zeros(300), np.zeros(300), np.ones(300)
    actual[:50] = actual[60:62] = hypothetical[100 : 98 + count] = -2
    hypothetical[70], hypothetical[71], var[80] = -1, np.nan, np.nan
    found = basel.exceptions([actual, hypothetical], var, 0.99)
    assert found == (250, count, 2, 12, desk, zone, multiplier)


def test_basel_at_the_lower_level_and_on_a_short_sample():
    def found(count, days, level):
        return basel.exceptions([-2.0 * (np.arange(days) < count)], np.ones(days), level)[4:6]

    assert [found(30, 250, 0.975), found(31, 250, 0.975)] == [("passes", ""), ("fails", "")]
    assert [found(3, 100, 0.99), found(13, 100, 0.99)] == [("", ""), ("fails", "red")]


def test_attribution_matches_scipy_and_the_thresholds():
    first, noise = np.random.default_rng(0).normal(size=(2, 300)).round(1)
    second = (first + 0.7 * noise).round(1)
    found, last = basel.attribution(first, second), (first[50:], second[50:])
    assert found.spearman == pytest.approx(stats.spearmanr(*last).statistic)
    assert found.ks == pytest.approx(stats.ks_2samp(*last).statistic)
    days = np.arange(250.0)
    zones = [basel.attribution(days, days + k).zone for k in (22, 23, 30, 31)]
    assert zones == ["green", "amber", "amber", "red"]
    zones = [basel.attribution_zone(rho, 0) for rho in (0.81, 0.8, 0.7, 0.69)]
    assert zones == ["green", "amber", "amber", "red"]


def test_a_shift_is_seen_and_not_imagined():
    losses, var, _, _ = garch(502, 100)
    size = np.exp(np.random.default_rng(0).normal(0, 0.03, losses.shape).cumsum(axis=1))
    assert not any(map(likely_shift, -losses * size, var * size))
    assert set(map(likely_shift, -losses[:, :-1], var[:, 1:])) == {1}
    assert set(map(likely_shift, -losses[:, 1:], var[:, :-1])) == {-1}
