import numpy as np
import pytest

from support import cases, reference_table
from tailcast.models import copula

RANKS = reference_table("pobs")


def law_of(case):
    name = "survival-" * case.get("survival", False) + case["family"].replace("gh_skew_t", "skew-t")
    params = {key.replace("df", "nu"): value for key, value in case["params"].items()}
    return copula(name).at(case["dim"], **params)


def assert_close(found, expected, case):
    limits = case["tolerance"]
    np.testing.assert_allclose(found, expected, atol=limits["abs"], rtol=limits.get("rel", 0))


@pytest.mark.parametrize("case", cases("copulas", kind="logpdf"))
def test_densities(case):
    expected = [-np.inf if value is None else value for value in case["expected"]["logpdf"]]
    assert_close(law_of(case).logpdf(case["u"]), expected, case)


@pytest.mark.parametrize("case", cases("copulas", kind="dependence"))
def test_dependence(case):
    law, names = law_of(case), ("kendall_tau", "tail_lower", "tail_upper")
    assert_close(
        [law.kendall_tau, *law.tail_dependence], [case["expected"][n] for n in names], case
    )


@pytest.mark.parametrize("case", cases("copulas", kind="h"))
def test_h_functions(case):
    law, pairs = law_of(case), np.transpose(case["u"])
    assert_close(law.h(*pairs), case["expected"]["h"], case)
    assert_close(law.h_inverse(*pairs), case["expected"]["hinv"], case)


@pytest.mark.parametrize("case", [c for c in cases("copula_fits") if "vine" not in c.id])
def test_fits(case):
    name, _, structure = case["family"].replace("survival_", "survival-").partition("_")
    u, best, allowed = RANKS[case["columns"]], case["polished"], case["tolerance"]
    fit = copula(name, **({"structure": structure} if structure else {})).fit(u)
    assert fit.converged
    assert fit.loglik >= best["loglik"] - allowed["fitted_loglik_shortfall"]

    names = sorted(fit.dependence.vector, key=lambda key: key == "weight")
    given = fit.dependence.with_vector(dict(zip(names, best["estimate"], strict=True)))
    assert given.logpdf(u).sum() == pytest.approx(
        best["loglik"], abs=allowed["loglik_at_given_params_abs"]
    )
    if fit.loglik < best["loglik"] + 0.001 and not case["on_boundary"]:
        assert fit.dependence.vector == pytest.approx(given.vector, rel=2e-3)


@pytest.mark.parametrize(
    "case", [c for c in cases("copula_fits", dim=2, on_boundary=False) if "AAPL" in c.id]
)
def test_standard_errors(case):
    errors = copula(case["family"].replace("_", "-")).fit(RANKS[case["columns"]]).standard_errors
    found = [errors[key] for key in sorted(errors, key=lambda key: key == "weight")]
    assert found == pytest.approx(case["package_output"]["se_inverse_hessian"], rel=0.01)


@pytest.mark.parametrize("estimate", ["sequential", "joint"])
@pytest.mark.parametrize("case", cases("copula_fits", family="vine_t"))
def test_the_t_vine(case, estimate):
    options = {
        "structure": "d",
        "order": [0, 1, 2],
        "families": ["t"],
        "joint": estimate == "joint",
    }
    u, expected, allowed = (
        RANKS[case["columns"]],
        case["package_output"][estimate],
        case["tolerance"],
    )
    fit = copula("vine", **options).fit(u)
    assert fit.loglik >= expected["loglik"] - allowed["fitted_loglik_shortfall"]
    vector = {}
    for edge in expected["edges"]:
        name = "{1},{0}".format(*edge["pair"]) + "".join(f"|{given}" for given in edge["given"])
        vector.update({f"{name}.rho": edge["rho"], f"{name}.nu": edge["df"]})
    assert fit.dependence.vector == pytest.approx(vector, rel=0.01)
    at_reference = fit.dependence.with_vector(vector).logpdf(u).sum()
    assert at_reference == pytest.approx(
        expected["loglik"], abs=allowed["loglik_at_given_params_abs"]
    )


@pytest.mark.parametrize(
    ("dim", "nu", "rho", "printed"),
    [
        (2, 4.401111, 0.3987770, 0.1838132),
        (2, 3.722864, 0.4366287, 0.2348772),
        (2, 11.26293, 0.1181285, 0.0088138),
        (2, 4.264437, 0.7129477, 0.3886651),
        (2, 7.583633, 0.2575067, 0.0522758),
        (2, 9.547416, 0.2480824, 0.0292512),
        (3, 3.584181, 0.5246560, 0.2900480),
        (4, 5.011470, 0.3648167, 0.1453324),
    ],
)
def test_table_5_of_the_index_study(dim, nu, rho, printed):
    """From "Modelling Co-movements and Tail Dependency in the International Stock Market"."""
    assert copula("t").at(dim, rho=rho, nu=nu).tail_dependence == pytest.approx(
        [printed] * 2, abs=2e-7
    )
