"""Table 7 of Grevelink (2014) on our stand-ins, as docs/replication.md prints it."""

import numpy as np
import pytest

from panels import load_panel, to_returns
from support import ROOT
from tailcast import load_study

pytestmark = pytest.mark.slow


def fit_vines(folder):
    data = {
        "data.prices": [
            folder / f"{name}.csv" for name in ("aex", "indices4", "multiasset5_daily")
        ],
        "data.assets": ["AEX", "EUROSTOXX50", "Treasury_5y_zero_built"],
        "data.end": "2014-05-01",
    }
    study = load_study(ROOT / "studies" / "pair-copulas.yaml", data)
    model, returns = study.models["GGS"], np.log1p(to_returns(load_panel(study.data)[0]).values)
    fits = [model.volatility.fit(column, model.marginal) for column in returns.T]
    u = np.column_stack([fit.innovations.cdf(fit.residuals) for fit in fits])
    return [study.models[name].copula.fit(u) for name in ("GGG", "GGS", "SSS")]


def test_the_mixed_vine_lies_between_the_gaussian_and_the_t_vine(data_folder):
    gaussian, mixed, student = fit_vines(data_folder)
    families = {edge: pair["family"] for edge, pair in mixed.dependence.edges.items()}
    assert families == {"1,0": "gaussian", "2,0": "gaussian", "2,1|0": "t"}
    assert mixed.params["pairs"][0] == gaussian.params["pairs"][0]
    assert [round(fit.loglik) for fit in (gaussian, mixed, student)] == [3182, 3183, 3217]
