import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from tailcast import InputError, Study
from tailcast.models import volatility
from tailcast.models.joint.refit import NewRows
from tailcast.models.joint.rolling import write_out
from tailcast.models.market.returns import Returns
from tailcast.models.market.side import Side
from tailcast.models.volatility import filter_from_dict


def trading(days=700):
    """Returns, bars and true volatilities of a price that moves 50 times a day."""
    rng, level, spreads = np.random.default_rng(0), 0.0, []
    for shock in rng.standard_normal(days):
        level = 0.97 * level + 0.12 * shock
        spreads.append(0.01 * np.exp(level))
    moves = (
        np.cumsum(np.array(spreads)[:, None] * rng.standard_normal((days, 50)), axis=1) / 50**0.5
    )
    session = moves[:, 5:]
    bars = np.column_stack([session[:, 0], session.max(axis=1), session.min(axis=1)])
    bars[::17] = np.nan
    return np.expm1(moves[:, -1]), bars, np.array(spreads)


X, BARS, TRUTH = trading()
RETURNS = Returns(("A",), np.arange(700).astype("M8[D]"), X[:, None], side=Side(BARS[:, None]))


def plain_variances(x, bars, mu, omega, alpha, gamma, beta, initial, scale):
    variances = [omega + (alpha + gamma / 2 + beta) * initial]
    for error, (opened, high, low) in zip(x - mu, bars, strict=True):
        size = scale * (opened**2 + (high - low) ** 2 / np.log(16))
        size = error**2 if np.isnan(size) else size
        variances.append(omega + (alpha + gamma * (error < 0)) * size + beta * variances[-1])
    return np.array(variances)


def coefficients(own):
    return own.mu, own.omega, *own.alpha, *own.gamma, *own.beta, own.initial, own.range_scale


@pytest.fixture(scope="module")
def fit():
    return volatility("range-gjr").fit(X, "normal", BARS)


def test_the_fit_is_a_maximum_of_the_plain_likelihood(fit):
    found = np.array(coefficients(fit.filter))
    assert_allclose(fit.volatility**2, plain_variances(X, BARS, *found)[:-1])

    def loss(shares):
        point = found * [1, *shares, 1, 1]
        h = plain_variances(X, BARS, *point)[:-1]
        return np.sum(np.log(2 * np.pi * h) + (X - point[0]) ** 2 / h) / 2

    polished = optimize.minimize(loss, np.ones(4), bounds=[(0.8, 1.2)] * 4, options={"maxiter": 5})
    assert fit.converged and fit.loglik == pytest.approx(-polished.fun, abs=1e-3)


def test_ranges_track_the_true_volatility_better_than_returns(fit):
    ours, plain = (np.log(f.volatility / TRUTH).std() for f in (fit, volatility("gjr").fit(X)))
    assert ours < 0.9 * plain


@pytest.mark.parametrize("marginal", ["hansen", "skew-t", "gpd-tails"])
def test_any_innovations_serve_and_the_filter_survives_json(marginal):
    fit = volatility("range-gjr", mean="zero").fit(X, marginal, BARS)
    record = json.loads(json.dumps(fit.filter.to_dict()))
    assert_allclose(filter_from_dict(record, BARS).standardised(X), fit.residuals)
    with pytest.raises(InputError, match="without their highs and lows"):
        filter_from_dict(record)


def test_too_few_bars_give_gjr_and_an_event():
    fit = volatility("range-gjr").fit(X, "t", np.where(np.arange(700)[:, None] < 300, BARS, np.nan))
    assert fit.params == volatility("gjr").fit(X, "t").params
    assert fit.events[0].kind == "few-ranges"


def test_paths_revert_at_the_fitted_persistence(fit):
    own, z = fit.filter, np.random.default_rng(0).standard_normal((10, 40_000))
    paths, expected = np.array(list(own.simulate(X, z))) - own.mu, fit.next_volatility**2
    assert_allclose(paths[0], expected**0.5 * z[0])
    for _ in range(9):
        expected = own.omega + own.persistence * expected
    assert paths[-1].var() == pytest.approx(expected, rel=0.15)
    assert paths[1][np.abs(z[0]) > 2].std() > 1.05 * paths[1][np.abs(z[0]) < 1].std()


@pytest.mark.parametrize(
    "model",
    [
        {"volatility": "range-gjr", "marginal": "t", "copula": "t"},
        {"joint": {"family": "dcc", "volatility": "range-gjr"}},
    ],
)
def test_scenarios_roll_with_the_later_bars_and_not_without(model):
    recipe, window = Study(models={"m": model}, scenarios=256).recipe("m"), RETURNS.window(500, 600)
    fitted, new = recipe.fit(window), NewRows.of(RETURNS, slice(600, 604), window)
    own = filter_from_dict(fitted.summary.filters["A"], BARS)
    spreads = plain_variances(X[100:604], BARS[100:604], *coefficients(own))[-5:] ** 0.5
    days = [*map(write_out, fitted.daily(new)), fitted.paths(1, 256, new)[:, 0]]
    assert_allclose(
        np.std(days, axis=(1, 2)) / days[0].std(), spreads[[0, 1, 2, 3, 4, 4]] / spreads[0]
    )
    with pytest.raises(InputError, match="needs highs and lows"):
        fitted.after(NewRows(new.returns))
