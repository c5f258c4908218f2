"""Each kind of flaw is found at its threshold and not before, among sound assets."""

import numpy as np
import pytest

from tailcast.models.market.flaws import find_flaws

_EVERY_OTHER = np.arange(0, 100, 2)


@pytest.mark.parametrize(
    ("rows", "value", "kind"),
    [
        (slice(30, 50), 0.001, "stale-prices"),
        (slice(30, 49), 0.001, None),
        (slice(95, None), 0.0, "stale-prices"),
        (slice(96, None), 0.0, None),
        ([1, *_EVERY_OTHER], 0.0, "stale-prices"),
        (_EVERY_OTHER, 0.0, None),
        (40, 0.46, "price-jump"),
        (40, 0.44, None),
        (40, -0.32, "price-jump"),
        (40, -0.30, None),
    ],
)
def test_a_flaw_is_found_from_its_threshold(rows, value, kind):
    returns = np.random.default_rng(0).normal(0, 0.01, (100, 3))
    returns[rows, 1] = value
    found = [(event.kind, event.asset) for event in find_flaws(returns, ["A", "B", "C"])]
    assert found == ([(kind, "B")] if kind else [])
