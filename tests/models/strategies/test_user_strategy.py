"""A strategy as a plain function."""

import numpy as np
import pytest

import tailcast
from tailcast.models.errors import UserCodeError
from tailcast.models.market.returns import Window
from tailcast.models.strategies.prospects import OptimiserInputs

DAYS = np.datetime64("2020-01-01") + np.arange(30)
PAST = np.random.default_rng(0).normal(0, 0.01, (30, 3))
INPUTS = OptimiserInputs(Window(("A", "B", "C"), DAYS[-1], PAST, None, DAYS), PAST, [None] * 3)


def strategy(function, **keys):
    entry = {"objective": "python", "function": function, **keys}
    return tailcast.load_study({"strategies": {"mine": entry}}).strategies["mine"]


@pytest.mark.parametrize(
    ("answer", "keys", "cause"),
    [
        ([0.5, 0.5], {}, r"the shape \(2,\), not \(3,\)"),
        ([0.5, np.nan, 0.5], {}, "NaN for B"),
        ({"A": 1.0}, {}, "the labels"),
        ([0.5, 0.2, 0.2], {}, "sum to 0.9, not to 1"),
        ([1.2, -0.2, 0], {}, r"1.2 for A is outside the `bounds` \[0, 1\]"),
        ([0.5, 0.5, 0], {"groups": {"g": {"assets": ["A", "B"], "bounds": [0, 0.6]}}}, "A, B sum"),
        ([2, -1, 0], {"bounds": None, "leverage": 2}, "sum to 3, above the `leverage` 2"),
        ([1, 0, 0], {"turnover": 0.5}, "trades 2, above the `turnover` 0.5"),
    ],
)
def test_a_bad_answer_names_the_function_the_date_and_the_cause(answer, keys, cause):
    def choose(returns, scenarios, held):
        return answer

    with pytest.raises(UserCodeError, match=f"<choose> failed .* ending 2020-01-30: .*{cause}"):
        strategy(choose, **keys).allocate(INPUTS, held=np.array([0, 0, 1.0]))


def test_labels_give_the_order_and_the_generator_is_seeded():
    def choose(returns, scenarios, held, rng):
        assert scenarios is None and not held.any()
        return dict(zip("CBA", [0, *rng.dirichlet([1, 1])], strict=True))

    first, again = (strategy(choose).allocate(INPUTS).weights[0] for _ in range(2))
    other = (
        strategy(choose)
        .allocate(OptimiserInputs(INPUTS.window, PAST, [None] * 3, seed=1))
        .weights[0]
    )
    assert first == again != other and first[2] == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"function": None}, "python needs `function`"),
        ({"options": {"dayz": 1}}, "unknown option 'dayz'; did you mean 'days'"),
        ({"objective": "equal-weight"}, "`function` belongs to python"),
    ],
)
def test_mistakes_are_refused_before_any_work(keys, message):
    with pytest.raises(tailcast.InputError, match=message):
        strategy(**{"function": lambda returns, scenarios, held, days=5: held, **keys})


def test_functions_in_a_study_see_the_past_and_what_they_hold(prices, tmp_path, scheduler):
    def hold(returns, scenarios, held):
        return held if held.any() else held + 0.25

    def best(returns, scenarios, held, days):
        np.testing.assert_allclose(scenarios, returns, rtol=1e-6)
        return (returns.columns == returns.tail(days).sum().idxmax()).astype(float)

    def size(returns, scenarios, held):
        return [len(returns) / 100, 1 - len(returns) / 100, 0, 0]

    study = {
        "windows": [60, 100],
        "models": {"past": {"joint": "historical"}},
        "strategies": {
            "hold": {"objective": "python", "function": hold},
            "size": {"objective": "python", "function": size},
            "best": {
                "objective": "python",
                "function": best,
                "model": "past",
                "options": {"days": 9},
            },
            "safest": {"objective": "min-risk", "model": "past"},
        },
        "frontier": {"points": 2},
        "exceedance": {"levels": 0.9},
    }
    results = tailcast.run(study, tmp_path, prices=prices, scheduler=scheduler).results
    wealth = results["wealth"].sel(strategy="hold", window=60)
    np.testing.assert_allclose(wealth, 100 * (prices[61:] / prices.iloc[60]).mean(axis=1))
    weights = results["weights"].sel(strategy="best", window=60).to_pandas()
    winners = prices.pct_change().rolling(9).sum().loc[weights.index].idxmax(axis=1)
    assert weights.idxmax(axis=1).tolist() == winners.tolist()
    assert results["weights"].sel(strategy="size", asset="AAPL").max("refit").values.tolist() == [
        0.6,
        1,
    ]
