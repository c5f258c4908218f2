import pytest

from tailcast import InputError, Study


def study(spell):
    parts = {
        "volatility": {"family": spell("GJR"), "mean": spell("AR"), "lags": spell("Auto")},
        "marginal": {"family": spell("Auto"), "candidates": [spell("Skew-T"), spell("NIG")]},
        "copula": spell("Survival-Gumbel+Clayton"),
    }
    vine = {"family": spell("Vine"), "families": [spell("Gaussian"), spell("T")]}
    strategy = {
        "model": "Best",
        "objective": spell("Min-Risk"),
        "risk": spell("CVaR"),
        "expected_returns": spell("Model"),
    }
    return {
        "data": {"frequency": spell("Weekly"), "assets": ["ALL", "Lower"]},
        "sampling": spell("Sobol"),
        "models": {
            "Best": spell("Recommended"),
            "Vine": {"family": spell("RECOMMENDED"), "copula": vine},
            "Parts": parts,
            "HS": {"joint": spell("Historical")},
        },
        "strategies": {"CVaR": strategy},
        "exceedance": {"horizons": [1, spell("Holding")], "tails": spell("Upper")},
        "diagnostics": {"tests": spell("Jarque-Bera")},
    }


def test_fixed_choices_are_read_in_any_case_and_own_names_are_not():
    mixed = Study.parse(study(str))
    assert mixed == Study.parse(study(str.lower))
    assert (list(mixed.strategies), mixed.data.assets) == (["CVaR"], ("ALL", "Lower"))
    with pytest.raises(InputError, match="unknown model 'best'; did you mean 'Best'"):
        Study.parse({**study(str), "strategies": {"s": {"model": "best", "objective": "min-risk"}}})
