"""What every registered kind must do. A kind is built from the `TERMS` that it has fields for."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tailcast.models.errors import InputError
from tailcast.models.instruments import instrument
from tailcast.models.instruments.base import MARK_SPREAD
from tailcast.models.market.moves import MarketState

TODAY, LAST = np.array(["2024-01-30"], "M8[D]"), datetime.date(2025, 3, 21)
CURVE = {"factors": ["1y", "2y", "5y"], "years": [1, 2, 5]}
TERMS = {
    **{"asset": "price", "underlying": "price", "proxy": "currency", "multiplier": 10},
    **{"expiry": LAST, "maturity": LAST, "right": "put", "strike": 95, "coupon": 5},
    **{"curve": CURVE, "spread": "credit", "exchange_rate": "currency"},
    "volatilities": {"factors": ["1m", "2y vol"], "years": [0.08, 2]},
    "bought": {"exchange_rate": "price", "curve": CURVE},
    "sold": {"exchange_rate": "currency"},
}
LEVELS = {"price": 110.0, "currency": 1.1, "credit": 0.01, "1m": 0.25, "2y vol": 0.2}
LEVELS |= {"1y": 0.04, "2y": 0.035, "5y": 0.03}
KINDS = [
    kind.model_validate({key: TERMS[key] for key in kind.model_fields if key in TERMS})
    for kind in instrument.families.values()
]
KINDS += [k.model_copy(update={"exercise": "american"}) for k in KINDS if hasattr(k, "exercise")]

pytestmark = pytest.mark.parametrize("held", KINDS, ids=lambda held: held.family)


def levels_of(held, count=1, seed=0):
    """Only the factors that it declares, moved at random if there are several outcomes."""
    random = np.random.default_rng(seed)
    spread = 0.03 if count > 1 else 0
    return {name: LEVELS[name] * random.lognormal(0, spread, count) for name in held.factors()}


def entry(levels, place):
    return {name: values[place : place + 1] for name, values in levels.items()}


def test_its_terms_survive_storage(held):
    stored = instrument.parse(held.model_dump(mode="json"))
    assert stored == held and hash(stored) == hash(held)
    assert len(set(held.factors())) == len(held.factors())


def test_many_days_in_one_call_are_each_day_by_itself(held):
    starts = TODAY + np.array([0, 49, 50, 51, 234, 400, 415])
    before = MarketState(levels_of(held, starts.size), starts)
    after = MarketState(levels_of(held, starts.size, seed=1), starts + 1)
    singly = [
        held.profit(*(MarketState(entry(s.levels, i), s.dates[[i]]) for s in (before, after)))
        for i in range(starts.size)
    ]
    assert_allclose(held.profit(before, after), np.concatenate(singly), atol=1e-11)


@pytest.mark.parametrize("days", [1, 2, 25, 399])
def test_later_days_change_no_bit_of_an_earlier_one(held, days):
    """A nightly run keeps its earlier forecasts, and `reproduce` must get the same."""
    starts = TODAY - 1500 + np.arange(450)
    levels, moved = levels_of(held, starts.size), levels_of(held, starts.size, seed=1)
    marks = held.value(levels, starts) / held.contract_size * np.linspace(1.0001, 1.2, starts.size)

    def figures(count):
        before, after = ({k: v[:count] for k, v in both.items()} for both in (levels, moved))
        dates = starts[:count]
        yield held.value(before, dates)
        yield held.profit(MarketState(before, dates), MarketState(after, dates + 1))
        if held.family in ("option", "bond"):
            yield held.mark_spread(marks[:count], before, dates)

    for earlier, later in zip(figures(days), figures(starts.size), strict=True):
        assert_array_equal(earlier, later[:days])


def test_many_scenarios_are_each_scenario_by_itself(held):
    before, moved = MarketState(levels_of(held), TODAY), levels_of(held, 1000)
    kept = {name: values.copy() for name, values in moved.items()}
    profits = held.profit(before, MarketState(moved, np.repeat(TODAY + 60, 1000)))
    singly = [held.profit(before, MarketState(entry(moved, i), TODAY + 60)) for i in range(20)]
    error = 1e-4 if getattr(held, "exercise", "") == "american" else 1e-9
    assert profits.shape == (1000,)
    size = abs(held.value(before.levels, TODAY).item())
    assert_allclose(profits[:20], np.concatenate(singly), atol=error * size)
    assert all((moved[name] == kept[name]).all() for name in kept)


def test_no_move_and_no_time_bring_no_profit(held):
    state = MarketState(levels_of(held), TODAY)
    assert held.profit(state, state) == pytest.approx(0, abs=1e-12)


def test_a_missing_level_gives_no_number_and_spoils_no_other_day(held):
    dates = TODAY + np.arange(3)
    whole = levels_of(held, 3)
    gapped = {name: np.where([False, True, False], np.nan, whole[name]) for name in whole}
    values = held.value(gapped, dates)
    assert np.isnan(values[1]) == bool(whole)
    assert_allclose(values[[0, 2]], held.value(whole, dates)[[0, 2]])


def test_it_keeps_its_settlement_value_and_pays_nothing_more(held):
    levels, last = levels_of(held), np.array([LAST], "M8[D]")
    values = held.value(levels, last + np.array([0, 1, 4000]))
    assert (values == values[0]).all()
    assert not held.cashflows(levels, last - 1, last + 4000).any()


def test_a_mark_is_met_or_refused(held):
    levels, dates = levels_of(held), TODAY + np.array([0, 100, 400])
    mark = {"option": 6.0, "bond": 93.0, "forward": 101.0}.get(held.family)
    if mark is None:
        with pytest.raises(InputError, match="takes no mark"):
            held.mark_spread(np.ones(3), levels, dates)
        return
    marked = levels | {MARK_SPREAD: held.mark_spread(np.full(3, mark), levels, dates)}
    if held.family == "forward":
        assert_allclose(held.model_copy(update={"strike": mark}).value(marked, dates), 0, atol=1e-9)
    else:
        accrued = held.accrued(dates) if held.family == "bond" else 0
        local = held.value(marked, dates) / LEVELS["currency"] - accrued
        assert_allclose(local / held.contract_size, mark, rtol=1e-6)


def test_the_points_that_it_drops_change_nothing(held):
    trimmed, dates = held.held_from(TODAY.item()), TODAY + np.array([0, 200])
    assert set(held.factors()) - set(trimmed.factors()) == {"5y"} & set(held.factors())
    assert_allclose(trimmed.value(levels_of(trimmed), dates), held.value(levels_of(held), dates))
