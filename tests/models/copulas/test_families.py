import numpy as np
import pytest
from scipy import stats

from support import cases, reference_table
from tailcast.models import copula


def law_of(case):
    name = "survival-" * case.get("survival", False) + case["family"]
    params = case["params"]
    if "rho" in params:
        params = {"corr": [[1, params["rho"]], [params["rho"], 1]]}
    return copula(name).at(case["dim"], **params)


def assert_close(found, expected, case):
    limits = case["tolerance"]
    np.testing.assert_allclose(found, expected, atol=limits["abs"], rtol=limits.get("rel", 0))


@pytest.mark.parametrize("case", cases("copulas", kind="logpdf"))
def test_reference_densities(case):
    expected = [-np.inf if value is None else value for value in case["expected"]["logpdf"]]
    assert_close(law_of(case).logpdf(case["u"]), expected, case)


@pytest.mark.parametrize("case", cases("copulas", kind="dependence"))
def test_reference_dependence(case):
    law, names = law_of(case), ("kendall_tau", "tail_lower", "tail_upper")
    assert_close(
        [law.kendall_tau, *law.tail_dependence], [case["expected"][n] for n in names], case
    )


@pytest.mark.parametrize("case", cases("copulas", kind="h"))
def test_reference_h_functions(case):
    law, pairs = law_of(case), np.transpose(case["u"])
    assert_close(law.h(*pairs), case["expected"]["h"], case)
    assert_close(law.h_inverse(*pairs), case["expected"]["hinv"], case)


@pytest.mark.parametrize("case", cases("copula_fits"))
def test_reference_fits(case):
    fit = copula(case["family"].replace("_", "-")).fit(reference_table("pobs")[case["columns"]])
    best = case["polished"]
    assert fit.loglik >= best["loglik"] - case["tolerance"]["fitted_loglik_shortfall"]
    (value,) = fit.params.values()
    estimate = np.array(value)[np.triu_indices(case["dim"], 1)] if np.ndim(value) else [value]
    np.testing.assert_allclose(estimate, best["estimate"], atol=1e-4)


@pytest.mark.parametrize("theta", [-0.4, 0, 1e-7, 0.5, 100])
def test_clayton_samples_follow_its_cdf(theta):
    sample = copula("clayton").at(2, theta=theta).sample(2**14, 0, "sobol")
    assert stats.kstest(sample[:, 1], "uniform").statistic < 0.005
    for u, v in ((0.01, 0.02), (0.3, 0.6), (0.9, 0.8)):
        expected = max(u**-theta + v**-theta - 1, 0) ** (-1 / theta) if theta else u * v
        assert (sample <= [u, v]).all(axis=1).mean() == pytest.approx(expected, abs=0.003)


def test_clayton_is_stable_for_strong_dependence_in_the_far_tail():
    # On the diagonal c(u, u) tends to (1 + theta) 2^(-2 - 1/theta) / u.
    found = copula("clayton").at(2, theta=50).logpdf([1e-200, 1e-200])
    assert found == pytest.approx(np.log(51 * 2**-2.02 / 1e-200))


def test_clayton_reports_negative_dependence():
    u = reference_table("pobs").iloc[:, :2].to_numpy() * [1, -1] + [0, 1]
    fit = copula("clayton").fit(u)
    assert (fit.params, [event.kind for event in fit.events]) == ({"theta": 0}, ["copula-at-bound"])


def test_a_duplicated_asset_gives_a_gaussian_copula_with_an_event():
    fit = copula("gaussian").fit(reference_table("pobs").iloc[:, [0, 0, 1]])
    assert [event.kind for event in fit.events] == ["singular-correlation"]
    sample = fit.sample(100, 0)
    np.testing.assert_allclose(sample[:, 0], sample[:, 1], atol=0.005)
