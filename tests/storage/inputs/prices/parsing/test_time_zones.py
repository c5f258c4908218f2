"""Stamps that were converted to UTC give the exchange's own dates, or a warning."""

import numpy as np
import pandas as pd
import pytest

from tailcast import InputError
from tailcast.api.prices import check

WEEKDAYS = pd.bdate_range("2021-01-04", "2021-12-31")
EVERY_DAY = pd.date_range("2021-01-04", "2021-12-31")
FROM_SUNDAY = WEEKDAYS - pd.Timedelta(days=1)
MONTHS = pd.date_range("2019-01-01", periods=30, freq="MS")


def walk(days, name="A"):
    moves = np.random.default_rng(ord(name[0])).normal(0, 0.01, len(days))
    return pd.DataFrame({name: 100 * np.exp(moves.cumsum())}, days)


def in_utc(frame, zone, hours=0):
    return frame.shift(freq=pd.Timedelta(hours=hours)).tz_localize(zone).tz_convert("UTC")


def cut(frame):
    return frame.set_axis(frame.index.date)


def assert_same(found, expected):
    assert list(found.index) == list(expected.index)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("days", "zone", "hours"),
    [
        *((WEEKDAYS, f"Europe/{city}", 0) for city in ("Berlin", "London", "Athens")),
        *((WEEKDAYS, f"Asia/{city}", 0) for city in ("Tokyo", "Shanghai", "Kolkata")),
        (WEEKDAYS, "Australia/Sydney", 0),
        (WEEKDAYS, "Pacific/Auckland", 0),
        (WEEKDAYS, "Australia/Sydney", 10),
        (WEEKDAYS, "America/New_York", -7),
        (WEEKDAYS[::5], "Asia/Tokyo", 0),
        (FROM_SUNDAY, "Asia/Riyadh", 0),
        (EVERY_DAY, "Europe/Berlin", 0),
        (MONTHS, "Europe/Berlin", 0),
    ],
)
def test_midnights_and_openings_get_their_own_dates(days, zone, hours):
    stamped = in_utc(walk(days), zone, hours)
    for frame in (stamped, stamped.set_axis(stamped.index.as_unit("ms").asi8).rename_axis("time")):
        result = check(frame)
        assert_same(result.prices, walk(days))
        assert (result.findings[0].kind, result.findings[0].subject) == ("time-zone", "A")


@pytest.mark.parametrize(
    ("days", "zone", "hours"),
    [
        (WEEKDAYS, "America/New_York", 0),
        (WEEKDAYS, "America/New_York", 16),
        (WEEKDAYS, "America/New_York", 17),
        (WEEKDAYS[4::5], "America/New_York", 17),
        (WEEKDAYS, "UTC", 15),
        (WEEKDAYS, "Asia/Tokyo", 15),
        (EVERY_DAY, "UTC", 0),
        (EVERY_DAY, "UTC", 23.9999),
    ],
)
def test_closes_keep_their_dates_without_a_word(days, zone, hours):
    result = check(in_utc(walk(days), zone, hours))
    assert_same(result.prices, walk(days))
    assert not result.findings


@pytest.mark.parametrize(
    "frame",
    [
        in_utc(walk(FROM_SUNDAY), "Asia/Riyadh", 15),
        walk(FROM_SUNDAY).shift(freq="15h"),
        in_utc(walk(EVERY_DAY), "America/New_York", 17),
    ],
)
def test_closes_that_resemble_midnights_elsewhere_keep_their_dates(frame):
    assert list(check(frame).prices.index.date) == list(frame.index.date)


def test_each_asset_has_its_own_zone_in_every_layout(tmp_path):
    zones = {"DE": "Europe/Berlin", "US": "America/New_York", "JP": "Asia/Tokyo"}
    parts = [in_utc(walk(WEEKDAYS, name), zone) for name, zone in zones.items()]
    wide = pd.concat(parts, axis=1, sort=True).rename_axis(index="date", columns="ticker")
    for part in parts:
        part.set_axis(["Close"], axis=1).to_csv(tmp_path / f"{part.columns[0]}.csv")
    expected = pd.concat([walk(WEEKDAYS, name) for name in zones], axis=1)
    long = wide.stack().dropna().rename("price").reset_index()
    for source in (tmp_path, wide, long, wide.tz_convert("America/New_York")):
        assert_same(check(source).prices[list(zones)], expected)


@pytest.mark.parametrize("pattern", ["%FT%T.000Z", "%F %T", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M", ""])
def test_every_spelling_of_the_time(pattern):
    stamped = in_utc(walk(WEEKDAYS), "Europe/Berlin")
    serials = stamped.index.as_unit("s").asi8 / 86_400 + 25_569
    written = stamped.set_axis(stamped.index.strftime(pattern) if pattern else serials)
    assert_same(check(written.rename_axis("date")).prices, walk(WEEKDAYS))


def test_a_late_listing_follows_its_table():
    frame = walk(WEEKDAYS).join(walk(WEEKDAYS[-3:], "B"))
    assert_same(check(in_utc(frame, "Europe/Berlin")).prices, frame)


@pytest.mark.parametrize(
    ("days", "zone", "form"),
    [
        (WEEKDAYS, "Europe/Berlin", cut),
        (WEEKDAYS, "Europe/London", cut),
        (EVERY_DAY, "Asia/Tokyo", lambda frame: frame),
    ],
)
def test_the_warning_names_the_asset_and_the_key_that_mends_it(tmp_path, days, zone, form):
    form(in_utc(walk(days), zone)).to_csv(tmp_path / "a.csv")
    walk(days, "US").to_csv(tmp_path / "b.csv")
    found, *others = check(tmp_path).findings
    assert (found.kind, found.subject) == ("shifted-dates", "A")
    # Its Mondays have become Sundays, which a study would leave out.
    assert [other.kind for other in others] == ["mixed-calendars"] * (days is WEEKDAYS)
    assert "data.from_utc" in found.detail and f"{{A: {zone}}}" in found.detail
    mended = check(tmp_path, from_utc={"A": zone})
    assert_same(mended.prices, walk(days).join(walk(days, "US")))
    assert not mended.findings


def test_dates_can_be_kept_as_written():
    stamped = in_utc(walk(WEEKDAYS), "Europe/Berlin")
    assert list(check(stamped, from_utc="as-written").prices.index.date) == list(stamped.index.date)


@pytest.mark.parametrize(
    ("from_utc", "message"),
    [
        ("Europe/Berlin", "would move A from weekdays to weekends"),
        ({"a": "Europe/Berlin"}, "unknown asset 'a'"),
        ("Europe/Berln", "did you mean 'Europe/Berlin'"),
    ],
)
def test_a_wrong_zone_is_refused(from_utc, message):
    with pytest.raises(InputError, match=message):
        check(walk(WEEKDAYS), from_utc=from_utc)
