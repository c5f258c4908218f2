"""Pools, and the filtered historical simulation that is one of their default members."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panels import to_returns
from support import sample_prices
from tailcast import InputError, Study
from tailcast.models import marginal, volatility
from tailcast.models.joint.refit import NewRows

RETURNS = to_returns(sample_prices(assets=3))
WINDOW, LATER = RETURNS.window(256, 1930), RETURNS.values[1930:1934]
HISTORY = {"joint": "historical"}


def recipe(family, **options):
    return Study(models={"m": {"joint": {"family": family, **options}}}, scenarios=1024).recipe("m")


def test_filtered_history_is_whole_rows_of_residuals_at_the_next_volatility():
    fits = [volatility("gjr", mean="zero").fit(x, marginal("t")) for x in WINDOW.returns.T]
    rows = np.column_stack([fit.next_volatility * fit.residuals for fit in fits])
    found, counts = np.unique(
        recipe("filtered-historical").refit(WINDOW).scenarios, axis=0, return_counts=True
    )
    assert_allclose(found, np.unique(rows.astype(np.float32), axis=0))
    assert set(counts) == {4}


def test_each_member_keeps_its_share_and_its_own_dynamics():
    pool = recipe("pool", models=[HISTORY, {"joint": "riskmetrics"}])
    fitted = pool.fit(WINDOW)
    first, second = fitted.after(), fitted.after(NewRows(LATER[:1]))
    assert_allclose(np.sort(second[:512, 0])[::2], np.sort(WINDOW.returns[:, 0]), rtol=1e-6)
    variances = 0.94 * first[512:].var(axis=0) + 0.06 * LATER[0] ** 2
    assert_allclose(second[512:].var(axis=0), variances, rtol=0.02)
    assert_allclose(fitted.summary.mean, WINDOW.returns.mean(axis=0) / 2)


def test_past_losses_favour_the_model_that_followed_a_crisis():
    pool = recipe("pool", models=[HISTORY, "adaptive"], weights="past-losses")
    summary = pool.refit(WINDOW).summary
    assert summary.shared["pool.weight2"] > 0.8
    assert summary.state["members"][-1]["rows"] == round(1024 * summary.shared["pool.weight2"])


def test_pools_that_cannot_work_are_refused():
    with pytest.raises(InputError, match="at least 2"):
        Study.parse({"models": {"m": {"joint": {"family": "pool", "models": ["adaptive"]}}}})
    with pytest.raises(InputError, match=r"holds out 25%.*at least 50, not 45"):
        recipe("pool", weights="past-losses").model.check(["a"], 60)
