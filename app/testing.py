"""The contract of each kind of family, as checks for its author's tests. Ours run them too.

Each `check_` function takes a family as a study would name it, or an instance of its class. It
raises `AssertionError` at the first breach, with the name of the check, which `skip` can leave out.
"""

import json
import pickle
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import combinations
from typing import Any

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less
from numpy.typing import ArrayLike
from scipy import special, stats

from tailcast.models import (
    CopulaFamily,
    MarginalFamily,
    copula,
    copula_from_dict,
    joint,
    marginal,
    marginal_from_dict,
    volatility,
)
from tailcast.models.copulas import Copula, CopulaFit
from tailcast.models.errors import InputError, unknown
from tailcast.models.joint.base import Forecast, JointModel
from tailcast.models.marginals import Marginal, MarginalFit
from tailcast.models.market.returns import Returns
from tailcast.models.market.side import Side
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.draws import Draws
from tailcast.models.volatility import Volatility, filter_from_dict

__all__ = ["check_copula", "check_filter", "check_joint", "check_marginal"]

_TAILS = np.array([1e-6, 1e-4, 1e-3, 0.05, 0.3, 0.5])


def check_marginal(
    family: Any, sample: ArrayLike | None = None, skip: Collection[str] = ()
) -> None:
    """Check a marginal family against its contract. `sample` holds daily returns as fractions."""
    spec = family if isinstance(family, Marginal) else marginal.parse(family)
    _run(_MarginalChecks(spec, _given(sample, _returns()[:, 0])), skip)


def check_copula(family: Any, sample: ArrayLike | None = None, skip: Collection[str] = ()) -> None:
    """Check a copula family against its contract. `sample` holds three columns of probabilities."""
    spec = family if isinstance(family, Copula) else copula.parse(family)
    _run(_CopulaChecks(spec, _given(sample, stats.rankdata(_returns(), axis=0) / 501)), skip)


def check_filter(family: Any, sample: ArrayLike | None = None, skip: Collection[str] = ()) -> None:
    """Check a volatility filter against its contract. `sample` holds daily returns as fractions."""
    spec = family if isinstance(family, Volatility) else volatility.parse(family)
    _run(_FilterChecks(spec, _given(sample, _returns()[:, 0])), skip)


def check_joint(family: Any, sample: ArrayLike | None = None, skip: Collection[str] = ()) -> None:
    """Check a joint model against its contract.

    `sample` holds daily returns as fractions, a column for each asset.
    """
    spec = family if isinstance(family, JointModel) else joint.parse(family)
    _run(_JointChecks(spec, _given(sample, _returns())), skip)


def _given(sample: ArrayLike | None, default: Floats) -> Floats:
    return default if sample is None else np.asarray(sample, dtype=np.float64)


def _returns() -> Floats:
    """Simulate the returns of three related assets with heavy tails and clustered volatility."""
    rng = np.random.default_rng(0)
    shocks = rng.standard_t(7, (500, 3)) + rng.standard_t(7, (500, 1))
    return np.asarray(0.012 * np.exp(0.4 * np.sin(np.arange(500) / 25))[:, None] * shocks)


def _run(checks: Any, skip: Collection[str]) -> None:
    names = [name for name in vars(type(checks)) if not name.startswith("_")]
    for name in (name for name in skip if name not in names):
        raise InputError(f"skip: {unknown('check', name, names)}")
    for name in (name for name in names if name not in skip):
        try:
            getattr(checks, name)()
        except AssertionError as error:
            raise AssertionError(f"{checks.spec.label} fails {name}: {error}") from error


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise AssertionError(otherwise)


@contextmanager
def _refused(words: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        _require(words in str(error), f"expected an error about {words!r}, got {error}")
    else:
        raise AssertionError(f"expected an error about {words!r}")


def _through_json(record: Any) -> Any:
    return json.loads(json.dumps(record, allow_nan=False))


def _within_likelihood_region(gain: float, estimated: int, slack: float) -> None:
    """Require the true parameters to lie inside the estimate's 99.9% likelihood-ratio region."""
    inside = -slack <= 2 * gain <= stats.chi2.ppf(0.999, max(estimated, 1))
    _require(inside, f"the estimate's log-likelihood is {gain:g} above that of the true law")


class _MarginalChecks:
    def __init__(self, spec: Marginal, sample: Floats) -> None:
        self.spec, self.sample, self.fit = spec, sample, spec.fit(sample)

    def _integral(
        self, f: Callable[[Floats], Floats], low: float = -1e30, high: float = 1e30
    ) -> float:
        """Integrate `f` times the fitted density from `low` to `high`.

        The rule is Gauss-Legendre, on panels that break wherever a density may jump or have a kink.
        """
        far, kinks = np.geomspace(0.01, 1e30, 600), self.fit.distribution.summary.values()
        edges = np.unique(np.clip([*-far, *self.sample, *kinks, *far, low, high], low, high))
        nodes, weights = np.polynomial.legendre.leggauss(10)
        half, middle = np.diff(edges)[:, None] / 2, (edges[1:] + edges[:-1])[:, None] / 2
        x = middle + half * nodes
        return float((f(x) * self.fit.pdf(x) * half * weights).sum())

    def probabilities_match_quadrature(self) -> None:
        assert_allclose(self._integral(np.ones_like), 1, rtol=1e-7)
        for x in (-0.15, -0.02, 0.01, 0.12):
            areas = self._integral(np.ones_like, high=x), self._integral(np.ones_like, low=x)
            assert_allclose([self.fit.cdf(x), self.fit.sf(x)], areas, rtol=1e-6, atol=1e-12)

    def moments_and_risk_match_quadrature(self) -> None:
        fit = self.fit
        assert_allclose(fit.mean, self._integral(lambda x: x), rtol=0, atol=1e-8)
        assert_allclose(fit.variance, self._integral(lambda x: (x - fit.mean) ** 2), rtol=1e-6)
        for level in (0.8, 0.99):
            var = fit.value_at_risk(level)
            assert_allclose(fit.cdf(-var), 1 - level, rtol=1e-6)
            tail = self._integral(np.negative, high=-var) / (1 - level)
            assert_allclose(fit.expected_shortfall(level), tail, rtol=1e-6)

    def quantiles_invert_probabilities(self) -> None:
        fit, logits = self.fit, np.linspace(-14, 14, 500)
        assert_allclose(fit.cdf(fit.ppf(_TAILS)), _TAILS, rtol=1e-8)
        assert_allclose(fit.sf(fit.ppf(1 - _TAILS)), _TAILS, rtol=1e-8)
        exact = fit.distribution.logit_ppf(logits)
        assert_allclose(fit.distribution.simulate(logits), exact, rtol=1e-6, atol=2e-8)

    def the_ends_are_handled(self) -> None:
        fit = self.fit
        covered = fit.ppf(0) <= self.sample.min() and fit.ppf(1) >= self.sample.max()
        _require(covered, "the sample lies outside the support")
        assert_array_equal(fit.cdf([-np.inf, np.inf]), [0, 1])
        assert_array_equal(fit.pdf([-np.inf, np.inf]), [0, 0])
        assert_array_equal([fit.cdf(np.nan), fit.ppf(np.nan), fit.logpdf(np.nan)], np.nan)
        with _refused("between 0 and 1"):
            fit.ppf(95)

    def shapes_are_kept(self) -> None:
        for function in (self.fit.logpdf, self.fit.cdf, self.fit.sf, self.fit.ppf):
            _require(isinstance(function(0.01), float), "a number must give a number")
            assert_array_equal(function(np.full((2, 3), 0.01)).shape, (2, 3))

    def a_fit_recovers_the_law_it_was_simulated_from(self) -> None:
        sample = self.fit.ppf(np.random.default_rng(0).random(5000))
        again = self.spec.fit(sample)
        _require(again.converged, "the fit did not converge")
        assert_allclose(again.ppf([0.02, 0.98]), self.fit.ppf([0.02, 0.98]), rtol=0.08)
        if again.estimated < 100:
            gain = again.loglik - self.fit.logpdf(sample).sum()
            _within_likelihood_region(gain, again.estimated, 1e-6)

    def percent_and_fractions_give_the_same_fit(self) -> None:
        percent, fit = self.spec.fit(100 * self.sample), self.fit
        assert_allclose(percent.loglik + self.sample.size * np.log(100), fit.loglik, 0, 1e-6)
        assert_allclose(percent.ppf(_TAILS[2:]) / 100, fit.ppf(_TAILS[2:]), atol=1e-6)

    def a_fit_survives_json(self) -> None:
        fit, record = self.fit, _through_json(self.fit.to_dict())
        plugin = isinstance(self.spec, MarginalFamily)  # which may not be installed yet
        restored = MarginalFit.restore(self.spec, record) if plugin else marginal_from_dict(record)
        _require(restored == fit, f"{record} reads back as another fit")
        assert_allclose(fit.aic, 2 * fit.estimated - 2 * fit.logpdf(self.sample).sum(), 1e-6)
        assert_allclose(fit.bic - fit.aic, fit.estimated * (np.log(self.sample.size) - 2), 1e-6)

    def unusable_samples_are_refused(self) -> None:
        for sample, words in (
            (np.array([0.1, 0.2]), "at least 10"),
            (np.append(self.sample[:30], np.nan), "nan at observation 30"),
            (np.ones((20, 2)), "must have the shape"),
        ):
            with _refused(words):
                self.spec.fit(sample)

    def a_constant_sample_is_refused(self) -> None:
        with _refused("values equal 0.1"):
            self.spec.fit(np.full(50, 0.1))


class _CopulaChecks:
    def __init__(self, spec: Copula, sample: Floats) -> None:
        self.spec, self.sample = spec, sample[:, : 3 if spec.suits(3) else 2]
        self.fit = spec.fit(self.sample)

    def samples_have_uniform_margins_and_the_stated_tau(self) -> None:
        for sample in (self.fit.sample(10_000, 0, "pseudo"), self.fit.sample(10_000, 0, "sobol")):
            assert_array_equal(sample.shape, (10_000, self.sample.shape[1]))
            assert_array_less(0.001, [stats.kstest(u, "uniform").pvalue for u in sample.T])
            taus = [stats.kendalltau(a, b).statistic for a, b in combinations(sample.T, 2)]
            assert_allclose(np.mean(taus), self.fit.kendall_tau, rtol=0, atol=0.015)

    def the_rosenblatt_transform_makes_a_sample_independent(self) -> None:
        scores = special.ndtri(self.fit.rosenblatt(self.fit.sample(8192, 1, "sobol")))
        assert_array_less(0.01, [stats.kstest(column, "norm").pvalue for column in scores.T])
        for powers in (scores, np.abs(scores)):
            assert_allclose(np.corrcoef(powers.T), np.eye(scores.shape[1]), atol=0.03)

    def h_is_the_integral_of_the_density_and_inverts(self) -> None:
        pair = self.spec.fit(self.sample[:, :2]) if self.sample.shape[1] > 2 else self.fit
        nodes, weights = np.polynomial.legendre.leggauss(8)
        edges = np.arange(-22, 22.1, 0.5)
        v = special.expit(edges[:-1, None] + (nodes + 1) / 4).ravel()
        for u in (0.02, 0.5, 0.97):
            rows = np.column_stack([np.full_like(v, u), v])
            first, second = (
                np.cumsum((np.exp(pair.logpdf(r)) * v * (1 - v)).reshape(-1, 8) @ weights / 4)
                for r in (rows, rows[:, ::-1])
            )
            assert_allclose([first[-1], second[-1]], 1, rtol=1e-7)
            assert_allclose(pair.h(u, special.expit(edges[1:])), first, atol=1e-6)
            p = np.array([1e-5, 0.01, 0.4, 0.5, 0.9, 0.9999])
            assert_allclose(pair.h(u, pair.h_inverse(u, p)), p, rtol=1e-6)

    def a_fit_recovers_the_law_it_was_simulated_from(self) -> None:
        again = self.spec.fit(sample := self.fit.sample(2000, 1))
        assert_allclose(again.kendall_tau, self.fit.kendall_tau, rtol=0, atol=0.03)
        _require(again.converged and again.family == self.fit.family, "it found another law")
        if not isinstance(self.spec, CopulaFamily):  # whose estimate need not be the maximum
            gain = again.loglik - self.fit.logpdf(sample).sum()
            _within_likelihood_region(gain, again.estimated, 1e-8)

    def edges_and_ties_give_numbers(self) -> None:
        rounded = self.sample[:120].round(1)
        _require((rounded == 0).any() and (rounded == 1).any(), "the sample has no extremes")
        for fit in (self.fit, self.spec.fit(rounded)):
            for values in (fit.logpdf(rounded), fit.rosenblatt(rounded), fit.sample(50, 0)):
                assert_array_less(np.abs(values), np.inf)

    def a_fit_survives_json_and_a_trip_to_a_worker(self) -> None:
        fit, record = self.fit, _through_json(self.fit.to_dict())
        plugin = isinstance(self.spec, CopulaFamily)
        restored = CopulaFit.restore(self.spec, record) if plugin else copula_from_dict(record)
        _require(restored == fit, f"{record} reads back as another fit")
        for twin in (restored, pickle.loads(pickle.dumps(fit))):
            assert_array_equal(twin.sample(5, 0), fit.sample(5, 0))
        _options_survive_json(fit.spec)

    def returns_are_not_taken_for_probabilities(self) -> None:
        with _refused("between 0 and 1"):
            self.spec.fit(self.sample - 0.5)
        with _refused("columns, not 6"):
            self.fit.logpdf(np.full((2, 6), 0.5))


def _options_survive_json(spec: Copula | Volatility | JointModel) -> None:
    options = _through_json(spec.model_dump(mode="json"))
    options.pop("plugin", None)
    _require(type(spec).model_validate(options) == spec, f"{options} reads back differently")


class _FilterChecks:
    def __init__(self, spec: Volatility, sample: Floats) -> None:
        self.spec, self.sample, self.fit = spec, sample, spec.fit(sample, "normal")
        if self.fit.filter is None:
            raise InputError(f"{spec.label} filters nothing")
        self.filter = self.fit.filter

    def residuals_have_unit_variance(self) -> None:
        _require(self.fit.converged, "the fit did not converge")
        assert_allclose(self.fit.residuals.std(), 1, rtol=0.15)
        assert_allclose(self.filter.standardised(self.sample), self.fit.residuals)

    def forecasts_use_earlier_rows_only(self) -> None:
        later = np.array(self.filter.predict(np.append(self.sample, [-0.2, 0.1])))
        assert_allclose(later[:, :-2], self.filter.predict(self.sample))
        assert_allclose(later[:, -3], [self.fit.next_mean, self.fit.next_volatility])

    def simulated_paths_follow_the_filter(self) -> None:
        innovations = np.array([[-5.0, 0.0], [1.0, 3.0], [-0.5, -2.0]])
        paths = np.array(list(self.filter.simulate(self.sample, innovations)))
        for path, z in zip(paths.T, innovations.T, strict=True):
            assert_allclose(self.filter.standardised(np.append(self.sample, path))[-3:], z, 0, 1e-9)

    def percent_and_fractions_give_the_same_fit(self) -> None:
        percent = self.spec.fit(100 * self.sample, "normal")
        assert_allclose(percent.volatility / 100, self.fit.volatility, rtol=1e-4)

    def a_fit_survives_json(self) -> None:
        record = _through_json(self.filter.to_dict())
        restored = type(self.filter)(
            **record | ({"family": self.spec} if "family" in record else {})
        )
        assert_array_equal(restored.predict(self.sample), self.filter.predict(self.sample))
        _options_survive_json(self.spec)


class _JointChecks:
    def __init__(self, spec: JointModel, sample: Floats) -> None:
        self.spec, self.sample = spec, sample
        self.forecast = self._forecast(sample, seed=0)

    def _forecast(self, sample: Floats, seed: int) -> Forecast:
        assets = tuple(f"asset {column}" for column in range(sample.shape[1]))
        dates = np.datetime64("2020-01-01") + np.arange(len(sample))
        side = Side(factors=dict.fromkeys(self.spec.needs.factors, sample.mean(axis=1)))
        window = Returns(assets, dates, sample, side=side).window(len(sample), len(sample))
        return self.spec.forecast_window(window, Draws(8192, np.random.default_rng(seed), "sobol"))

    def scenarios_are_finite_and_of_the_right_shape(self) -> None:
        for sample in (self.sample, self.sample[:, :1]):
            found = self._forecast(sample, seed=0)
            rows = 8192 if self.spec.simulated else len(sample)
            assert_array_equal(found.scenarios.shape, (rows, sample.shape[1]))
            assert_array_equal([found.mean.shape, found.variance.shape], [sample.shape[1:]] * 2)
            assert_array_less(np.abs(found.scenarios), np.inf)

    def only_the_draws_are_random(self) -> None:
        same, other = self._forecast(self.sample, seed=0), self._forecast(self.sample, seed=1)
        assert_array_equal(same.scenarios, self.forecast.scenarios)
        moved = not np.array_equal(other.scenarios, same.scenarios)
        _require(moved == self.spec.simulated, "set `simulated` to whether it uses its draws")
        assert_array_equal(other.mean, same.mean, "the mean must not be a simulated average")

    def stated_moments_are_those_of_the_scenarios(self) -> None:
        """Compare the stated means and variances with the scenarios', skipping any that are NaN."""
        found, spread = self.forecast, self.forecast.scenarios.std(axis=0)
        errors = (found.scenarios.mean(axis=0) - found.mean) / spread
        assert_array_less(np.abs(errors[np.isfinite(found.mean)]), 0.05)
        stated = np.isfinite(found.variance)
        assert_allclose(spread[stated], np.sqrt(found.variance[stated]), rtol=0.15)

    def a_stale_asset_gives_numbers(self) -> None:
        stale = np.column_stack([self.sample, np.zeros(len(self.sample))])
        assert_array_less(np.abs(self._forecast(stale, seed=0).scenarios), np.inf)

    def a_fit_survives_json(self) -> None:
        found = self.forecast
        _through_json([found.fit, found.per_asset, found.shared])
        for record in _through_json(found.filters).values():
            filter_from_dict(record)
        _options_survive_json(self.spec)
