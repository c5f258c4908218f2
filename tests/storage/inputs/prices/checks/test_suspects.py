import numpy as np
import pandas as pd
import pytest

from panels import load_panel
from tailcast.models.errors import PriceWarning
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.checks.suspects import find_suspects


def walks(rows=200, assets=3):
    moves = np.random.default_rng(0).normal(0, 0.015, (rows, assets))
    dates = pd.bdate_range("2020-01-01", periods=rows)
    return pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), dates).add_prefix("S")


@pytest.mark.parametrize(
    ("rows", "factor", "kind", "words"),
    [
        (slice(100, None), 1 / 2, "split", "2-for-1"),
        (slice(100, None), 2 / 3, "split", "3-for-2"),
        (slice(100, None), 10, "split", "1-for-10"),
        (slice(100, None), 1 / 70, "jump", "-99%"),
        (slice(100, 101), 1 / 2, "spike", "then back"),
        (slice(100, 103), 1.3, "spike", "then back"),
    ],
)
def test_a_planted_move_is_the_only_finding(rows, factor, kind, words):
    prices = walks()
    prices.iloc[rows, 1] *= factor
    (found,) = find_suspects(prices)
    assert (found.kind, found.subject, found.date) == (kind, "S1", f"{prices.index[100]:%F}")
    assert words in found.detail


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        (lambda p: p["S1"].mask(p.index.month == 3).ffill(), "stale"),
        (lambda p: (p["S0"] * 3).round(4)[50:], "duplicate-column"),
        (lambda p: p["S1"][::5], "mixed-frequency"),
        (lambda p: pd.concat([p["S1"][:100:5], p["S1"][100:]]), "mixed-frequency"),
        (lambda p: 1 + p["S1"].pct_change(), "returns"),
        (lambda p: 4.0, "constant"),
    ],
)
def test_a_planted_column_is_the_only_finding(column, kind):
    assert [(f.kind, f.subject) for f in find_suspects(walks().assign(S1=column))] == [(kind, "S1")]


def test_dates_moved_by_a_time_zone():
    assert [f.kind for f in find_suspects(walks().shift(-1, freq="D"))] == ["shifted-dates"]


def test_a_study_warns_briefly_and_repairs_nothing():
    prices = walks(assets=40)
    prices.iloc[100:] /= 4
    with pytest.warns(PriceWarning) as caught:
        panel, _ = load_panel(Data(prices=prices))
    np.testing.assert_array_equal(panel, prices)
    assert len(caught) == 4
    assert "split: 37 more" in str(caught[-1].message)
