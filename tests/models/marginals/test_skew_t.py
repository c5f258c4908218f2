import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from support import reference_table, sample_prices
from tailcast.models import marginal
from tailcast.models.marginals import student
from tailcast.models.marginals.skew_t import SkewT, expand_loglik
from tailcast.models.numerics.newton import maximise


def test_nu_stays_within_its_bounds():
    heavy = reference_table("returns")["BAC"]
    assert marginal("skew-t").fit(heavy).params["nu"] == 2.1
    assert marginal("skew-t").fit(np.linspace(-1, 1, 300)).params["nu"] == 200
    fixed = marginal("skew-t", nu_bounds=(4, 4)).fit(heavy)
    assert (fixed.params["nu"], fixed.estimated, fixed.converged) == (4, 3, True)


def test_losing_a_tail_in_a_short_window_is_an_event():
    fit = marginal("skew-t").fit(sample_prices()["KO"].pct_change().loc[:"2006-01-09"][-60:])
    assert (fit.params["alpha"], [e.kind for e in fit.events]) == (50, ["marginal-at-bound"])


@pytest.mark.parametrize("point", [(0.1, -0.2, 0.7, 0.3), (-0.5, 0.3, -4, 0.02), (0, 0, 0, 0.45)])
def test_derivatives_match_finite_differences(point):
    x, point = np.random.default_rng(0).standard_t(4, 200), np.array(point, dtype=float)
    value, gradient, hessian = expand_loglik(x, point)
    law = SkewT(point[0], np.exp(point[1]), point[2], 1 / point[3])
    assert value == pytest.approx(law.logpdf(x).sum())
    for axis, step in enumerate(1e-5 * np.eye(4)):
        up, down = expand_loglik(x, point + step), expand_loglik(x, point - step)
        assert gradient[axis] == pytest.approx((up[0] - down[0]) / 2e-5, rel=1e-5, abs=1e-5)
        expected = (up[1] - down[1]) / 2e-5
        np.testing.assert_allclose(hessian[axis, :3], expected[:3], rtol=1e-3, atol=1e-2)


def test_the_approximate_curvature_in_nu_is_close_at_a_maximum():
    x = 100 * reference_table("returns")["AAPL"].to_numpy()
    xi, omega, alpha, nu = marginal("skew-t").fit(x).params.values()
    point, step = np.array([xi, np.log(omega), alpha, 1 / nu]), np.array([0, 0, 0, 1e-4])
    expected = (expand_loglik(x, point + step)[1] - expand_loglik(x, point - step)[1]) / 2e-4
    assert expand_loglik(x, point)[2][3, 3] == pytest.approx(expected[3], rel=0.01)


@pytest.mark.parametrize("first", [100, 700, 1100, 1900])
def test_no_other_start_finds_a_higher_likelihood(first):
    for x in 100 * sample_prices(assets=3).pct_change().to_numpy()[first : first + 250].T:

        def loss(p, x=x):
            return -SkewT(*p).logpdf(x).sum()

        box = [(None, None), (0.05, None), (-50, 50), (2.1, 200)]
        rivals = [optimize.minimize(loss, [-a / 2, 1, a, 8], bounds=box).fun for a in (-2, 2)]
        fit = marginal("skew-t").fit(x)
        assert fit.converged
        assert fit.loglik >= -min(rivals) - 1e-7


@settings(max_examples=40)
@given(st.floats(-50, 50), st.floats(0.5, 1000))
def test_the_table_holds_for_any_shape(alpha, nu):
    law, logits = SkewT(0, 1, alpha, nu), np.linspace(-45, 45, 601)
    exact = law.logit_ppf(logits)
    np.testing.assert_allclose(law.logit_cdf(exact), logits, atol=1e-8)
    np.testing.assert_allclose(law.simulate(logits), exact, rtol=1e-6, atol=1e-6)
    assert law.cdf(0) == pytest.approx(0.5 - np.arctan(alpha) / np.pi, rel=1e-9)


@pytest.mark.parametrize("nu", [1, 3, 200])
def test_far_tails_keep_their_relative_precision(nu):
    x = -np.array([8, 30, 300.0])
    np.testing.assert_allclose(SkewT(0, 1, 0, nu).cdf(x), stats.t.cdf(x, nu), rtol=1e-7)


def test_the_student_cdf_continues_past_underflow():
    z, nu = -900.0, 300.0
    peak = stats.t.logpdf(z, nu)
    mass, _ = integrate.quad(lambda x: np.exp(stats.t.logpdf(x, nu) - peak), z - 200, z)
    assert student.logcdf(np.array([z]), nu)[0] == pytest.approx(peak + np.log(mass), abs=1e-8)


def test_newton_reports_when_it_has_not_converged():
    def slope(point):
        return float(point[0]), np.ones(1), np.full((1, 1), -1.0)

    start = np.zeros(1)
    assert not maximise(slope, start, start - 1, start + np.inf).converged
    assert maximise(slope, start, start - 1, start + 2.5).point == 2.5
