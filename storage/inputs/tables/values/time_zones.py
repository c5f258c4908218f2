"""An exchange's own dates, from stamps that were converted to UTC or to another zone.

Midnight in Berlin is 23:00 or 22:00 of the day before in UTC, so cutting off the time would pair
each of its returns with the wrong day of every other market.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError
from tailcast.models.study.data import AS_WRITTEN
from tailcast.storage.inputs.findings import Finding, some_of
from tailcast.storage.inputs.tables.options import ReadingOptions
from tailcast.storage.inputs.tables.values.unix_times import DAY

_HOUR = 3600
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "Africa/Johannesburg", "Asia/Jerusalem"),
    *("Africa/Cairo", "Africa/Lagos", "Asia/Riyadh", "Europe/Moscow", "Europe/Istanbul"),
    *("Asia/Dubai", "Asia/Karachi", "Asia/Kolkata", "Asia/Dhaka", "Asia/Bangkok", "Asia/Hong_Kong"),
    *("Asia/Tokyo", "Australia/Sydney", "Pacific/Auckland", "America/New_York", "UTC"),
)
_EVENING = "Etc/GMT-4"
"""A zone whose day begins at 20:00 UTC, before currencies, futures and Wellington open."""
_MOST = 0.9
"""The share of stamps that must agree: a download's last row often has the time of the download."""


@dataclass(frozen=True)
class Stamps:
    """Dates as written, with the seconds since midnight, and the UTC offset or NaN for none."""

    dates: np.ndarray
    clock: np.ndarray
    offset: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.dates[rows], self.clock[rows], self.offset[rows])

    @property
    def instants(self) -> np.ndarray:
        """Seconds since 1970, taking a stamp without an offset to be in UTC."""
        offset = np.nan_to_num(self.offset).astype(np.int64)
        return np.asarray(self.dates.astype(np.int64) * DAY + self.clock - offset)


class _Guess(NamedTuple):
    zone: str | None = None
    certain: bool = False


def local_dates(stamps: Stamps, zone: str) -> np.ndarray:
    """Return the dates in `zone`. A bare date is taken for the UTC date of a midnight there."""
    if stamps.clock.any() or np.nan_to_num(stamps.offset).any():
        return np.asarray(_local(stamps.instants, zone) // DAY, dtype="datetime64[D]")
    # Any change of the clocks that precedes the next local midnight is over by noon in UTC.
    noon = stamps.instants + DAY // 2
    return np.asarray(stamps.dates + (_local(noon, zone) > noon).astype(np.int64))


def choose_zones(
    stamps: Stamps,
    assets: Iterable[tuple[str, np.ndarray]],
    options: ReadingOptions,
    findings: list[Finding],
) -> list[str | None]:
    """Choose the zone in which to take each asset's dates; None keeps them as written.

    `assets` gives each asset's name and rows.
    """
    guesses: dict[bytes, _Guess] = {}

    def guess(some: Stamps) -> _Guess:
        if (key := some.instants.tobytes() + some.clock.tobytes()) not in guesses:
            guesses[key] = _guess(some)
        return guesses[key]

    zones: list[str | None] = []
    moved: dict[str, list[str]] = {}
    for name, rows in assets:
        asset_stamps = stamps[rows]
        if given := options.zone_of(name):
            zones.append(
                None if given == AS_WRITTEN else _checked(asset_stamps, given, name, options)
            )
            continue
        zone, certain = guess(asset_stamps)
        if zone and not certain and guess(stamps).certain and len(asset_stamps.dates) < 10:
            zone, certain = guess(stamps)
        if zone and certain:
            moved.setdefault(zone, []).append(name)
        elif zone:
            setting = f"{{{name}: {zone}}}" if options.has_zones_by_asset else zone
            detail = (
                f"its times are midnight of the next day in a zone like {zone}, but its dates were "
                f"kept; set {options.key}.from_utc to {setting}, or {AS_WRITTEN} if they are right"
            )
            findings.append(Finding("shifted-dates", detail, name))
        zones.append(zone if certain else None)
    for zone, names in moved.items():
        detail = f"the times are midnight in a zone like {zone}; took the dates there"
        if zone == _EVENING:
            detail = "the times are those at which the next day's session opens; took that day"
        findings.append(Finding("time-zone", f"{detail} ({options.key}.from_utc)", some_of(names)))
    return zones


def _checked(stamps: Stamps, zone: str, asset: str, options: ReadingOptions) -> str:
    if weekend_days(stamps.dates) < (1 - _MOST) * weekend_days(local_dates(stamps, zone)):
        raise InputError(
            f"{options.key}.from_utc would move {asset} from weekdays to weekends, so its dates "
            f"are not those of {zone} in UTC; give each asset that needs one a zone of its own"
        )
    return zone


def _guess(stamps: Stamps) -> _Guess:
    """Guess the zone, if any, in which one asset's stamps have other dates than those written.

    A close at 21:00 UTC in New York is also midnight in Riyadh. The weekdays tell them apart, and
    for an asset that trades every day, the dates on which the hour changes.
    """
    if not stamps.clock.any():
        return _Guess()
    instants, first = np.unique(stamps.instants, return_index=True)
    stamps, utc_clock = stamps[first], instants % DAY
    zone = _midnight_zone(instants)
    is_exact = zone is not None and not (_local(instants[:-1], zone) % DAY).any()
    is_late = (utc_clock >= 20 * _HOUR) & (utc_clock < DAY - 60)
    is_evening = is_late.any() and (is_late | (utc_clock <= _HOUR)).mean() >= _MOST
    best = _EVENING if is_evening and not is_exact else zone
    if best is None:
        return _Guess()
    dates = local_dates(stamps, best)
    moved = dates != stamps.dates
    # Stamps on Saturdays that become Sundays belong to a week that runs from Sunday.
    saturdays = np.is_busday(stamps.dates, "Sat").mean()
    week = "Sun Mon Tue Wed Thu" if saturdays > 1 - _MOST else "Mon Tue Wed Thu Fri"
    before, after = _misfits(stamps.dates, week), _misfits(dates, week)
    is_intraday = len(np.unique(dates)) < _MOST * len(dates) - 1
    if is_intraday or not moved.any() or before < (1 - _MOST) * after:
        return _Guess()
    # Exchanges that do trade from Sunday close before 18:00, and Riyadh at 12:00 UTC.
    hour = np.median(np.maximum(stamps.clock, utc_clock)[moved]) / _HOUR
    is_after_hours = hour >= (13 if (stamps.offset == 0).all() else 18)
    fits_the_week = after < (1 - _MOST) * before
    has_summer_time = max(len(np.unique(clock[:-1])) for clock in (utc_clock, stamps.clock)) > 1
    if (fits_the_week and is_after_hours) or (is_exact and has_summer_time):
        return _Guess(best, certain=True)
    return _Guess(zone if fits_the_week or is_after_hours else None)


def weekend_days(dates: np.ndarray) -> int:
    return int((~np.is_busday(dates)).sum())


def _misfits(dates: np.ndarray, week: str) -> int:
    """Count the dates outside the working week.

    Dates that all begin a month, or all end one, may fall on any day.
    """
    if any((edges == edges.astype("datetime64[M]")).all() for edges in (dates, dates + 1)):
        return 0
    return int((~np.is_busday(dates, week)).sum())


def _local(instants: np.ndarray, zone: str) -> np.ndarray:
    index = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC")
    return np.asarray(index.tz_convert(zone).tz_localize(None).as_unit("s").asi8)


def _midnight_zone(instants: np.ndarray) -> str | None:
    if (instants % 1800 == 0).mean() < _MOST:
        return None
    sample = instants[:: len(instants) // 500 + 1]
    shares = {zone: (_local(sample, zone) % DAY == 0).mean() for zone in _ZONES}
    zone = max(shares, key=shares.__getitem__)
    return zone if shares[zone] >= _MOST else None
