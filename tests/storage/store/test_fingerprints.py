"""A window's fingerprint follows its own rows, and nothing else."""

from panels import to_returns
from tailcast.storage.store.cache.fingerprints import Fingerprints

_LENGTH, _STOPS = 60, range(60, 161, 10)


def fingerprints(prices, stops=_STOPS):
    known = Fingerprints(to_returns(prices))
    return [known.of(_LENGTH, stop) for stop in stops]


def test_a_revised_price_changes_only_the_windows_that_hold_it(prices):
    revised = prices.copy()
    revised.iloc[85, 1] *= 1 + 1e-15
    pairs = zip(_STOPS, fingerprints(prices), fingerprints(revised), strict=True)
    assert [stop for stop, old, new in pairs if old != new] == list(range(90, 150, 10))


def test_it_depends_neither_on_the_first_date_nor_on_the_windows_before(prices):
    assert fingerprints(prices.iloc[30:], [120]) == fingerprints(prices, [140, 150])[1:]


def test_an_asset_counts_from_the_first_window_that_has_it(prices):
    late = prices.copy()
    late.iloc[:45, 0] = float("nan")
    revised = late.copy()
    revised.iloc[70, 0] *= 1.01
    pairs = zip(_STOPS, fingerprints(late), fingerprints(revised), strict=True)
    assert [stop for stop, old, new in pairs if old != new] == [110, 120, 130]
