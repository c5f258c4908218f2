import json
from itertools import cycle, pairwise

import numpy as np
import pytest
from scipy import special, stats

from support import reference_table
from tailcast import InputError
from tailcast.models import copula, copula_from_dict
from tailcast.models.copulas import pair_screen, quick_pairs, vine_edges
from tailcast.models.copulas.archimedean import Archimedean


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


@pytest.mark.parametrize("name", ["clayton", "gumbel", "clayton+gumbel"])
def test_negative_dependence_that_a_family_lacks_is_reported(name):
    fit = copula(name).fit(reference_table("pobs")[["BAC", "GE"]] * [1, -1] + [0, 1])
    assert [event.kind for event in fit.events] == ["copula-at-bound"]
    assert fit.kendall_tau == pytest.approx(0, abs=0.05)


def test_shrinkage_copes_with_a_perfectly_inverse_pair():
    u = np.arange(1, 251) / 251
    assert copula("t", shrinkage="auto").fit(np.column_stack([u, 1 - u])).kendall_tau < -0.99


def test_a_duplicated_asset_gives_a_gaussian_copula_with_an_event():
    fit = copula("gaussian").fit(reference_table("pobs").iloc[:, [0, 0, 1]])
    assert [event.kind for event in fit.events] == ["singular-correlation"]
    sample = fit.sample(100, 0)
    np.testing.assert_allclose(sample[:, 0], sample[:, 1], atol=0.005)


RANKS = reference_table("pobs").to_numpy()


@pytest.mark.parametrize(("name", "theta"), [("clayton", 0.6), ("gumbel", 1.4), ("frank", 3)])
def test_archimedean_copulas_hold_in_150_dimensions(name, theta):
    law = copula(name).at(150, theta=theta)
    sample = law.sample(300, 0)
    assert copula(name).fit(sample).params["theta"] == pytest.approx(theta, rel=0.05)
    # Integrating the last column out must leave the density of the others.
    logit = np.linspace(-30, 30, 1201)
    v, row = special.expit(logit), sample[0, :-1]
    rows = np.column_stack([np.tile(row, (v.size, 1)), v])
    ratio = np.exp(law.logpdf(rows) - law.leading(149).logpdf(row))
    assert np.trapezoid(ratio * v * (1 - v), logit) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "theta"),
    [
        ("gumbel", 1),
        ("gumbel", 50),
        ("frank", -8),
        ("frank", 0),
        ("frank", 100),
        ("plackett", 0.02),
        ("amh", -1),
        ("amh", 1),
    ],
)
def test_extreme_parameters_sample_with_the_stated_tau(name, theta):
    law = copula(name).at(2, theta=theta)
    sample = law.sample(2**13, 0, "sobol")
    assert stats.kstest(sample[:, 1], "uniform").statistic < 0.01
    assert stats.kendalltau(*sample.T).statistic == pytest.approx(law.kendall_tau, abs=0.005)


def test_kendall_inversion():
    fit = copula("t", method="kendall").fit(RANKS)
    tau = stats.kendalltau(*RANKS.T[[1, 4]]).statistic
    assert fit.params["corr"][1][4] == pytest.approx(np.sin(np.pi * tau / 2))
    assert fit.params["nu"] == pytest.approx(copula("t").fit(RANKS).params["nu"], rel=0.1)
    assert np.isnan(list(fit.standard_errors.values())).all()


@pytest.mark.parametrize("name", ["gaussian", "t"])
@pytest.mark.parametrize("method", ["ml", "kendall"])
def test_shrinkage_helps_with_more_assets_than_rows(name, method):
    loadings = np.linspace(0.4, 0.8, 60)
    true = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    sample = copula("gaussian").at(60, corr=true.tolist()).sample(50, 0)
    plain, shrunk = (copula(name, method=method, shrinkage=s).fit(sample) for s in (0, "auto"))
    assert ([event.kind for event in plain.events], shrunk.events) == (["singular-correlation"], ())
    errors = [np.linalg.norm(fit.dependence.matrix - true) for fit in (plain, shrunk)]
    assert errors[1] < 0.9 * errors[0]
    assert shrunk.dependence.pairs.mean() == pytest.approx(plain.dependence.pairs.mean(), abs=0.02)


def test_fixed_shrinkage_moves_correlations_to_their_mean():
    plain, half = (copula("gaussian", shrinkage=s).fit(RANKS).dependence.pairs for s in (0, 0.5))
    np.testing.assert_allclose(half, (plain + plain.mean()) / 2)


@pytest.mark.parametrize(
    ("dim", "rows"), [(6, 3000), pytest.param(16, 2000, marks=pytest.mark.slow)]
)
def test_the_skew_t_copula_recovers_known_gammas(dim, rows):
    gamma = np.linspace(-0.6, 0.3, dim)
    true = copula("skew-t").at(dim, rho=0.4, nu=6, gamma=gamma.tolist())
    fit = copula("skew-t").fit(true.sample(rows, 0))
    assert fit.converged
    np.testing.assert_allclose(fit.params["gamma"], gamma, atol=0.15)
    assert fit.params["nu"] == pytest.approx(6, rel=0.1)


@pytest.mark.parametrize("gamma", [[0, 0], [0, -0.5], [-0.3, -0.5], [0.3, -0.5]])
def test_the_skew_t_copulas_lower_tail_dependence_is_its_limit(gamma):
    law, far = copula("skew-t").at(2, rho=0.4, nu=3, gamma=gamma), np.full((1, 2), -25.0)
    flipped = copula("skew-t").at(2, rho=0.4, nu=3, gamma=gamma[::-1])
    limit = sum(special.expit(each.logit_rosenblatt(far)[0, 1]) for each in (law, flipped))
    assert law.tail_dependence[0] == pytest.approx(limit, abs=0.02)


@pytest.mark.parametrize(
    "params",
    [(0.5, 4, -1.5, 0.7, -0.8), (-0.3, 30, 5, 5, 2), (0.8, 2.1, -5, -3, -5), (0.3, 200, 2, -5, 0)],
)
def test_the_est_copula_is_that_of_a_selected_t(params):
    rho, nu, lam1, lam2, tau = params
    law = copula("est").at(2, rho=rho, nu=nu, lam1=lam1, lam2=lam2, tau=tau)
    rng = np.random.default_rng(0)
    t = stats.multivariate_t(shape=[[1, rho, 0], [rho, 1, 0], [0, 0, 1]], df=nu).rvs(400_000, rng)
    kept = t[t[:, 2] < t[:, :2] @ [lam1, lam2] + tau, :2][:20_000]
    u = stats.rankdata(kept, axis=0) / (len(kept) + 1)
    transformed = law.rosenblatt(u)
    counts, *_ = np.histogram2d(*transformed.T, bins=8, range=[(0, 1), (0, 1)])
    assert stats.chisquare(counts.ravel()).pvalue > 0.001
    assert law.kendall_tau == pytest.approx(stats.kendalltau(*kept.T).statistic, abs=0.015)
    np.testing.assert_allclose(
        law.h_inverse(u[:500, 0], transformed[:500, 1]), u[:500, 1], atol=1e-5
    )


def test_the_est_copula_without_skew_is_the_t_copula():
    est, t = (
        copula("est").at(2, rho=0.5, nu=4, lam1=0, lam2=0, tau=0),
        copula("t").at(2, rho=0.5, nu=4),
    )
    np.testing.assert_allclose(est.logpdf(RANKS[:, :2]), t.logpdf(RANKS[:, :2]), atol=1e-10)
    np.testing.assert_allclose(est.rosenblatt(RANKS[:, :2]), t.rosenblatt(RANKS[:, :2]), atol=1e-8)
    assert est.tail_dependence == pytest.approx(t.tail_dependence, abs=1e-6)


def first_tree(fit):
    return {
        frozenset(map(int, name.split(","))) for name in fit.dependence.edges if "|" not in name
    }


def test_vines_find_a_chain_and_a_star():
    order = np.array([3, 0, 4, 1, 2])
    place = np.argsort(order)
    chain = copula("gaussian").at(5, corr=(0.7 ** np.abs(place[:, None] - place)).tolist())
    for structure in "rd":
        fit = copula("vine", structure=structure).fit(chain.sample(600, 0))
        assert first_tree(fit) == set(map(frozenset, pairwise(order)))
    loadings = np.array([0.7, 0.7, 1, 0.7, 0.7])
    star = copula("gaussian").at(
        5, corr=(np.outer(loadings, loadings) + np.diag(1 - loadings**2)).tolist()
    )
    fit = copula("vine", structure="c", trees=1).fit(star.sample(600, 0))
    assert first_tree(fit) == {frozenset({2, other}) for other in (0, 1, 3, 4)}
    assert len(fit.dependence.edges) == 4 and fit.sample(5, 0).shape == (5, 5)


@pytest.mark.parametrize(
    "options", [{}, {"structure": "c", "order": [1, 2, 0]}, {"structure": "d", "trees": 1}]
)
@pytest.mark.slow
def test_est_pairs_stand_at_any_edge_of_a_vine(options):
    u = RANKS[:250, :3]
    fit = copula("vine", families=["est"], **options).fit(u)
    assert [pair["family"] for pair in fit.dependence.edges.values()] == ["est"] * (
        2 if "trees" in options else 3
    )
    assert fit.loglik > copula("vine", families=["t"], **options).fit(u).loglik
    assert copula_from_dict(json.loads(json.dumps(fit.to_dict()))) == fit


def test_a_vine_of_skewed_pairs_samples_from_its_own_density():
    def est(*values):
        return {
            "family": "est",
            "parameters": dict(zip(("rho", "nu", "lam1", "lam2", "tau"), values, strict=True)),
        }

    gumbel = {"family": "gumbel", "rotation": 90, "parameters": {"theta": 1.5}}
    pairs = [[est(0.6, 3, -3, 1, 0), gumbel], [est(0.2, 4, 2, -2, -1)]]
    law = copula("vine").at(3, matrix=[[2, 3, 3], [3, 2, 0], [1, 0, 0]], pairs=pairs)
    # A box's probability, by counting samples and by integrating the density over it.
    box, points = np.array([0.3, 0.9, 0.5]), stats.qmc.Sobol(3, rng=0).random(2**12)
    share = (law.sample(2**13, 0, "sobol") < box).all(axis=1).mean()
    assert share == pytest.approx(np.exp(law.logpdf(points * box)).mean() * box.prod(), abs=0.003)


@pytest.mark.slow
def test_a_vine_chooses_between_est_and_simpler_pairs():
    spec = copula("vine", families=["est", "t", "independence"])
    skewed = copula("est").at(2, rho=0.7, nu=3, lam1=-4, lam2=1, tau=0).sample(700, 0)
    for sample, expected in (
        (skewed, "est"),
        (np.random.default_rng(0).random((200, 2)), "independence"),
    ):
        assert spec.fit(sample).params["pairs"][0][0]["family"] == expected


@pytest.mark.parametrize("structure", ["c", "d"])
def test_a_vine_fixes_families_edge_by_edge(structure):
    last = "3,1|2,0" if structure == "c" else "2,1|3,0"
    edges = {"0, 2": "Frank", last: ["t"]}
    options = {"structure": structure, "order": [2, 0, 3, 1], "families": ["gaussian"]}
    fit = copula("vine", edges=edges, **options).fit(RANKS[:, :4])
    found = {
        frozenset(name.split("|")[0].split(",")): pair["family"]
        for name, pair in fit.dependence.edges.items()
        if pair["family"] != "gaussian"
    }
    assert found == {frozenset("02"): "frank", frozenset(last[:3:2]): "t"}
    assert fit.estimated == 7
    assert copula_from_dict(json.loads(json.dumps(fit.to_dict()))) == fit
    # A fit's own names are accepted, and naming every edge leaves `families` nothing to say.
    named = {name: pair["family"] for name, pair in fit.dependence.edges.items()}
    again = copula("vine", edges=named, **{**options, "families": ["joe"]}).fit(RANKS[:, :4])
    assert again.params == fit.params
    assert "edges" not in copula("vine", **options).model_dump(mode="json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edges": {"0,1": "t"}, "order": None}, "needs the structure c or d and an `order`"),
        ({"edges": {"1,2": "t"}}, r"no edge '1,2', only .'0,1', '0,2', '1,2\|0'"),
        ({"edges": {"1,2|0": "t"}, "trees": 1}, "no edge"),
        ({"edges": {"0,1": "t", "1,0": "joe"}}, "named twice"),
        ({"edges": {"AEX,AMX": "t"}}, "expected a name"),
        ({"edges": {"0,1": "gausian"}}, "did you mean 'gaussian'"),
        ({"edges": {"0,1": "bb1"}, "method": "kendall"}, "tau cannot determine bb1"),
    ],
)
def test_bad_edges_are_named(options, message):
    with pytest.raises(InputError, match=message):
        copula("vine", **{"structure": "c", "order": [0, 1, 2], **options})


@pytest.mark.parametrize("trees", [2, 5])
def test_a_vine_evaluates_and_simulates_as_pyvinecopulib_does(trees):
    import pyvinecopulib as pv

    rng, names = np.random.default_rng(trees), pv.BicopFamily
    choices = [(names.student, 0, [-0.5, 3.3]), (names.student, 0, [0.7, 50])]
    choices += [(names.frank, 0, [-6]), (names.frank, 0, [3]), (names.joe, 90, [1.5])]
    choices += [(f, r, [1.4]) for f in (names.clayton, names.gumbel) for r in (0, 90, 180, 270)]
    supply = cycle(choices[::-1] if trees == 2 else choices)
    rows = [[next(supply) for _ in range(5 - tree)] for tree in range(trees)]
    edges = [[pv.Bicop(f, r, np.array(p, float)[:, None]) for f, r, p in row] for row in rows]
    matrix = copula("vine", families=["gaussian"], trees=trees).fit(RANKS).params["matrix"]
    theirs = pv.Vinecop.from_structure(matrix=np.array(matrix, np.uint64), pair_copulas=edges)
    pairs = [list(map(vine_edges.record_of, row)) for row in edges]
    ours, draws = copula("vine").at(6, matrix=matrix, pairs=pairs), rng.random((500, 6))
    u = 1 / (1 + np.exp(-ours.transform(draws)))
    # Not against their inverse, whose search stops short in a Gumbel pair's corner.
    back = theirs.rosenblatt(u)[:, np.array(theirs.order[::-1]) - 1]
    np.testing.assert_allclose(back, draws, atol=2e-6)
    np.testing.assert_allclose(ours.logpdf(u), np.log(theirs.pdf(u)), atol=1e-8)
    np.testing.assert_allclose(ours.rosenblatt(u), theirs.rosenblatt(u), atol=1e-9)


@pytest.mark.parametrize(
    "pair",
    [
        *map(quick_pairs.ClaytonPair, (1e-10, 0.3, 28)),
        *map(quick_pairs.GumbelPair, (1, 1.1, 50)),
        *map(quick_pairs.FrankPair, (1e-9, 2, 35)),
    ],
    ids=repr,
)
def test_quick_pairs_invert_their_h_functions_in_the_corners(pair):
    side = np.geomspace(1e-10, 0.5, 15)
    given, level = (grid.ravel() for grid in np.meshgrid(*[np.append(side, 1 - side)] * 2))
    found = pair.h_inverse(given, level)
    clear = (found > 0) & (found < 1 - 1e-10)
    assert np.isfinite(found).all() and clear.mean() > 0.8
    np.testing.assert_allclose(pair.h(given[clear], found[clear]), level[clear], rtol=1e-4)


@pytest.mark.parametrize("theta", [0, 1e-6, 0.4, 7, 100])
def test_claytons_short_cuts_equal_the_general_formulas(theta):
    spec, rng = copula("clayton"), np.random.default_rng(0)
    law, logit = spec.at(5, theta=theta), 4 * rng.standard_t(3, (300, 5))
    assert spec._likelihood(logit)(theta) == pytest.approx(law.logit_logpdf(logit).sum(), abs=1e-5)
    if theta:
        draws = rng.random((300, 6))
        general = Archimedean._given_frailty(law, draws[:, 1:], law._log_frailty(draws))
        np.testing.assert_allclose(law.transform(draws), general, atol=1e-11)


@pytest.mark.parametrize("name", ["gaussian", "clayton", "gumbel", "joe", "frank"])
@pytest.mark.parametrize("rho", [-0.9, -0.2, 0.5])
def test_the_screen_has_the_likelihood_of_pyvinecopulibs_best_rotation(name, rho):
    import pyvinecopulib as pv

    u = copula("t").at(2, rho=rho, nu=4).sample(300, 1)
    controls = pv.FitControlsBicop(
        [vine_edges.their_family(name)], parametric_method="itau", preselect_families=False
    )
    found = pair_screen.best_loglik(u, stats.kendalltau(*u.T).statistic, [name])
    assert found == pytest.approx(max(pv.Bicop.from_data(u, controls=controls).loglik(u), 0))


def test_auto_names_the_best_copula():
    for name in ("clayton", "survival-gumbel", "frank"):
        assert copula("auto").fit(copula(name).at(4, theta=2).sample(500, 0)).family == name
    assert copula("auto", candidates=["plackett", "gumbel"]).fit(RANKS).family == "gumbel"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("survival-claytn", "did you mean 'clayton'"),
        ("clayton+vine", "vine cannot be part of a mixture"),
        ("clayton+gumbel+frank", "at most 2 items"),
        ("amh", "joins two assets, not 6"),
        ("est", "families: .est."),
    ],
)
def test_bad_copulas_are_named(given, message):
    with pytest.raises(InputError, match=message):
        copula(given).fit(RANKS)


@pytest.mark.parametrize(("rho", "nu"), [(-0.6, 1.2), (0.1, 6), (0.7, 200), (0.995, 4)])
def test_a_t_pair_of_a_vine_fits_and_simulates_as_pyvinecopulib_does(rho, nu):
    import pyvinecopulib as pv

    rng = np.random.default_rng(0)
    u = copula("t").at(2, rho=rho, nu=nu).sample(500, rng)
    for method, theirs in (("ml", "mle"), ("kendall", "itau")):
        fit = copula("vine", families=["t"], method=method).fit(u)
        controls = pv.FitControlsBicop([pv.BicopFamily.student], parametric_method=theirs)
        assert fit.loglik >= pv.Bicop.from_data(u, controls=controls).loglik(u) - 1e-4
    draws = rng.random((200, 2))
    back = fit.dependence.logit_rosenblatt(fit.dependence.transform(draws))
    np.testing.assert_allclose(np.sort(1 / (1 + np.exp(-back))), np.sort(draws), atol=2e-6)
