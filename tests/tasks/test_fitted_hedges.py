"""The doubt about a portfolio that was optimised on many assets, and sells many short."""

import numpy as np
import pandas as pd
import pytest
from factor_study import timeline

import tailcast
from ledger import DATES
from tailcast.models.study.today.doubts import fitted_hedges

RETURNS = 0.01 * np.random.default_rng(0).normal(size=(len(DATES), 61))
PRICES = pd.DataFrame(100 * np.exp((RETURNS[:, :1] + RETURNS[:, 1:]).cumsum(axis=0)), DATES)
PRICES = PRICES.add_prefix("S")
FREE = {"model": "m", "objective": "min-risk", "risk": "variance", "bounds": None}
FORTY = list(PRICES.columns[:40])


def is_doubted(fund, **others):
    limit = {"portfolio": "fund", "measure": "var", "level": 0.9, "fraction": 0.5}
    study = {
        "windows": [100],
        "models": {"m": {"joint": "historical"}},
        "strategies": {"fund": fund, **others},
        "limits": {"daily": limit},
    }
    found = tailcast.risk(study, "nowhere", prices=PRICES, stale_after=10**5)
    kinds = found.table("doubts").query("portfolio == 'fund'")["kind"].tolist()
    status = found.table("limits")["status"].item()
    assert (kinds, status) in ((["fitted-hedges"], "unconfirmed"), ([], "kept"))
    return bool(kinds)


@pytest.mark.parametrize("keys", [{}, {"leverage": 1.6}])
def test_an_optimum_with_many_short_hedges_confirms_no_limit(keys):
    assert is_doubted(FREE | keys)


@pytest.mark.parametrize("keys", [{"leverage": 1.2}, {"bounds": [0, 1]}, {"assets": FORTY}])
def test_fewer_short_sales_or_fewer_assets_settle_it(keys):
    assert not is_doubted(FREE | keys)


def test_only_the_members_of_a_universe_count(tmp_path):
    pd.DataFrame({"asset": FORTY, "start": DATES[0], "end": None}).to_csv(
        tmp_path / "u.csv", index=False
    )
    assert not is_doubted(FREE | {"universe": tmp_path / "u.csv"})


def test_a_risk_target_is_doubted_with_what_it_scales():
    target = {"model": "m", "objective": "risk-target", "of": "scaled", "limit": 0.01}
    assert is_doubted(target, scaled=FREE)
    assert not is_doubted(target, scaled=FREE | {"assets": FORTY})


def test_a_function_is_doubted_only_if_it_sees_the_models_scenarios(tmp_path):
    code = "def choose(returns, scenarios, held):\n    return held\n"
    (tmp_path / "own.py").write_text(code)
    own = {"objective": "python", "function": f"{tmp_path / 'own.py'}:choose", "bounds": None}
    data = {"prices": PRICES, "curves": {}, "spreads": {}, "volatilities": {}, "end": None}
    line = timeline(data, strategies={"sighted": own | {"model": "past"}, "blind": own})
    weights, modelled = np.repeat([0.05, -0.05], [40, 20]), np.ones(60, dtype=bool)
    assert len(list(fitted_hedges(line, "sighted", weights, modelled))) == 1
    assert not list(fitted_hedges(line, "blind", weights, modelled))
