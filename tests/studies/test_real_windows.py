"""Every marginal, filter and joint model, and the copulas for many assets,
on the 500-day windows of 16 EURO STOXX stocks."""

from collections import Counter

import numpy as np
import pytest

from panels import load_panel, to_returns
from tailcast import Study
from tailcast.models import joint, marginal
from tailcast.models.joint.refit import NewRows

pytestmark = pytest.mark.slow

# Every window for models of up to 8 ms an asset; fewer for the slower ones.
BUDGET = 0.008
MODELS = {name: {"marginal": name} for name in marginal.families} | {
    "ewma": {"volatility": "ewma", "marginal": "t"},
    "garch": {"volatility": "garch", "marginal": "normal"},
    "gjr": {"volatility": {"family": "gjr", "mean": "ar"}, "marginal": "t"},
    "gjr-hansen": {"volatility": "gjr", "marginal": "hansen"},
    "gjr-2-2": {"volatility": {"family": "gjr", "p": 2, "q": 2}, "marginal": "gpd-tails"},
    "arma-nig": {
        "volatility": {"family": "garch", "mean": "arma"},
        "marginal": {"family": "nig", "symmetric": True},
    },
    "auto-lags": {"volatility": {"family": "gjr", "lags": "auto"}, "marginal": "t"},
}
COPULAS = ("gaussian", "t", "gumbel", "frank", "skew-t", "vine", "auto", "gumbel+survival-gumbel")
MODELS = {name: {"copula": "clayton", **model} for name, model in MODELS.items()}
MODELS |= {f"copula {name}": {"marginal": "t", "copula": name} for name in COPULAS}
MODELS |= {name: {"joint": name} for name in joint.families if name != "python"}
MODELS["eml"] = {"marginal": "t", "copula": "t", "estimation": "eml"}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_runs_through_the_windows(name, data_folder):
    models = {"m": MODELS[name]}
    study = Study(models=models, scenarios=512, data={"prices": data_folder / "eurostoxx16.csv"})
    returns, recipe = to_returns(load_panel(study.data)[0]), study.recipe("m")
    cost = recipe.model.seconds(16) / 16
    every = 1 if name in ("ewma", "garch", "gjr") or cost <= BUDGET else int(2 * cost / BUDGET)
    stops, kinds = returns.stops(500, 5)[::every], Counter()
    for stop in stops:
        window = returns.window(500, stop)
        fitted = recipe.fit(window)
        kinds.update(event.kind for event in fitted.summary.events)
        later = returns.values[stop : stop + 4]
        scenarios = fitted.after(NewRows(later))
        assert np.isfinite(scenarios).all()
        ratio = -np.quantile(fitted.scenarios, 0.05, axis=0) / window.returns.std(axis=0)
        assert ((ratio > 0.1) & (ratio < 20)).all()
    print(f"{name}: {len(stops)} windows, events {dict(kinds)}")
    assert set(kinds) <= {
        "not-converged",
        "lags-exhausted",
        "extreme-tail",
        "stale-prices",
        "marginal-at-bound",
    }
    assert kinds["not-converged"] <= 0.01 * 16 * len(stops)
