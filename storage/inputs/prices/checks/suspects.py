"""Prices that were read as written, but look wrong. Nothing here changes a price."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from tailcast.storage.inputs.prices.calendar.periods import named_step
from tailcast.storage.inputs.prices.checks.findings import Finding, some_of

_SPLITS = {1.5: "3-for-2", 2.5: "5-for-2"} | {
    float(n): f"{n}-for-1" for n in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000)
}
_LOG_FACTORS = np.log(list(_SPLITS))
_SPLIT_TOLERANCE = 0.06
"""Of the log ratio: room for the day's own move."""
_SPLIT_SIGMAS, _SPIKE_SIGMAS = 6, 8
_LEAST_SPIKE, _LEAST_JUMP = np.log(1.1), np.log(1.8)
_STALE_ROWS = 6
_NEIGHBOURS = 30
_LONGEST_HOLIDAY = 14


def find_suspects(prices: pd.DataFrame) -> list[Finding]:
    """`prices` are positive, or NaN where missing, and not yet filled."""
    days = prices.index.to_numpy().astype("datetime64[D]")
    found: list[Finding] = []
    columns = np.ascontiguousarray(prices.to_numpy().T)
    spacing: dict[str, str] = {}
    calendars: dict[bytes, tuple[str, list[Finding], str]] = {}
    early: dict[str, list[str]] = {}
    patterns: dict[bytes, int] = {}
    for place, (asset, column) in enumerate(zip(prices.columns, columns, strict=True)):
        known = np.isfinite(column) & (column > 0)
        values, dates = column[known], days[known]
        if len(values) < 2:
            continue
        moves = np.diff(np.log(values))
        if not moves.any():
            found.append(Finding("constant", f"always {values[0]:g}, so it has no returns", asset))
            continue
        found += _large_moves(asset, values, dates, moves)
        found += _stale_runs(asset, values, dates, moves)
        found += _gross_returns(asset, values)
        if (calendar := known.tobytes()) not in calendars:
            calendars[calendar] = (*_periods(dates), _zone_if_early(dates))
        spacing[asset], changes, zone = calendars[calendar]
        if zone:
            early.setdefault(zone, []).append(asset)
        found += [replace(change, subject=asset) for change in changes]
        for end in (moves[:24], moves[-24:]):
            twin = patterns.setdefault(np.sign(end).tobytes(), place)
            if twin != place and _move_alike(columns[twin], column):
                detail = f"has the same returns as {prices.columns[twin]}"
                found.append(Finding("duplicate-column", detail, asset))
                break
    return found + list(_unlike_periods(spacing)) + list(_shifted(early))


def _large_moves(
    asset: str, values: np.ndarray, dates: np.ndarray, moves: np.ndarray
) -> Iterator[Finding]:
    """Each is measured against the moves around it, so that a crisis is not a run of errors."""
    sizes = np.abs(moves)
    rows = np.flatnonzero(sizes > _LEAST_SPIKE)
    if not rows.size:
        return
    padded = np.append(moves, np.full(3, np.nan))
    after = np.cumsum(padded[rows[:, None] + np.arange(4)], axis=1)[:, 1:]
    undone = np.abs(after) < 0.2 * sizes[rows, None]
    notable = undone.any(axis=1) | (sizes[rows] > _LOG_FACTORS.min() - _SPLIT_TOLERANCE)
    settled = -1
    for row, back in zip(rows[notable], undone[notable], strict=True):
        if row <= settled:
            continue
        near = np.sort(sizes[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS])
        # The lower median, so that a short series is not measured against the move itself.
        sigma = 1.4826 * near[(len(near) - 2) // 2] if len(near) > 1 else 0
        if sizes[row] <= _SPLIT_SIGMAS * sigma:
            continue
        date = str(dates[row + 1])
        change = f"{values[row]:g} to {values[row + 1]:g}"
        change += f" ({float(values[row + 1]) / float(values[row]) - 1:+.0%})"
        misses = np.abs(_LOG_FACTORS - sizes[row])
        factor = list(_SPLITS)[misses.argmin()]
        # Reverse splits of less than 1-for-2 are far rarer than takeover bids of that size.
        fits = misses.min() < _SPLIT_TOLERANCE and (moves[row] < 0 or factor >= 2)
        if back.any() and sizes[row] > _SPIKE_SIGMAS * sigma:
            settled = row + 1 + back.argmax()
            yield Finding("spike", f"{change}, then back to {values[settled + 1]:g}", asset, date)
        elif fits:
            split = _SPLITS[factor].split("-")[:: 1 if moves[row] < 0 else -1]
            yield Finding("split", f"{change}, as in a {'-'.join(split)} split", asset, date)
        elif sizes[row] > _LEAST_JUMP:
            yield Finding("jump", f"{change}; check for a split or a change of unit", asset, date)


def _stale_runs(
    asset: str, values: np.ndarray, dates: np.ndarray, moves: np.ndarray
) -> Iterator[Finding]:
    edges = np.flatnonzero(np.diff(moves == 0, prepend=False, append=False))
    lengths = edges[1::2] - edges[::2] + 1
    if count := int((lengths >= _STALE_ROWS).sum()):
        start, length = edges[::2][lengths.argmax()], lengths.max()
        detail = f"stays at {values[start]:g} for {length} rows, to {dates[start + length - 1]}"
        detail += f" (the longest of {count} runs)" * (count > 1)
        yield Finding("stale", detail, asset, str(dates[start]))


def _gross_returns(asset: str, values: np.ndarray) -> Iterator[Finding]:
    """A price stays near its last value, whereas 1 + r forgets it."""
    if len(values) >= 20 and values.max() < 3 and abs(values.mean() - 1) < 0.05:
        centred = values - values.mean()
        if centred[1:] @ centred[:-1] < 0.4 * (centred @ centred):
            detail = "scatters around 1 like gross returns; if so, subtract 1 and set data.values"
            yield Finding("returns", detail, asset)


def _move_alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether one is a multiple of the other, up to rounding, on the dates that they share."""
    shared = (one > 0) & (other > 0)
    ours, theirs = np.diff(np.log(one[shared])), np.diff(np.log(other[shared]))
    return len(ours) >= 4 and bool(np.abs(ours - theirs).sum() < 0.02 * np.abs(ours).sum())


def _periods(dates: np.ndarray) -> tuple[str, list[Finding]]:
    steps = np.diff(dates).astype(int)
    changes = list(_changes_of_period(dates, steps)) or list(_holes(dates, steps))
    return named_step(np.sort(steps)[len(steps) // 2]), changes


def absent_periods(dates: np.ndarray) -> np.ndarray:
    """How many of its usual periods each step leaves out. Up to a week is taken for holidays."""
    steps = np.diff(dates).astype(int)
    usual = np.sort(steps)[(len(steps) - 1) // 2] if steps.size else 1
    if usual <= 4 and np.is_busday(dates).all():
        spanned = np.busday_count(dates[:-1], dates[1:])
    else:
        spanned = np.rint(steps / (usual if usual < 28 else 30.44 * round(usual / 30.44)))
    return np.where(steps > max(7, 1.75 * usual), spanned - 1, 0).astype(int)


def _holes(dates: np.ndarray, steps: np.ndarray) -> Iterator[Finding]:
    holes = np.flatnonzero((absent_periods(dates) > 0) & (steps > _LONGEST_HOLIDAY))
    if holes.size:
        at = holes[steps[holes].argmax()]
        detail = f"no price for {steps[at]} days, from {dates[at]} to {dates[at + 1]}"
        detail += f" (the longest of {holes.size} holes)" * (holes.size > 1)
        yield Finding("hole", detail)


def _changes_of_period(dates: np.ndarray, steps: np.ndarray) -> Iterator[Finding]:
    """Compares the typical step in blocks of seven rows, which a few holidays do not move."""
    typical = np.sort(steps[: len(steps) // 7 * 7].reshape(-1, 7), axis=1)[:, 3]
    if typical.size and typical.max() > max(4, 2.5 * typical.min()):
        periods = [named_step(step) for step in typical]
        for block in [b for b, period in enumerate(periods) if period != periods[0]][:1]:
            detail = f"{periods[0]} rows become {periods[block]} around this date"
            yield Finding("mixed-frequency", detail, date=str(dates[7 * block]))


def _unlike_periods(spacing: dict[str, str]) -> Iterator[Finding]:
    if len(set(spacing.values())) > 1:
        periods = list(spacing.values())
        usual = max(dict.fromkeys(periods), key=periods.count)
        for asset, period in spacing.items():
            if period != usual:
                detail = f"is {period}, but others are {usual}; set data.frequency to the coarser"
                yield Finding("mixed-frequency", detail, asset)


def _zone_if_early(dates: np.ndarray) -> str:
    """A zone whose midnights, cut to their UTC dates, give weeks from Sunday to Thursday."""
    sundays = dates[np.is_busday(dates, "Sun") & (dates + 5 <= dates[-1])]
    if len(sundays) < 2 or np.isin(sundays + 1, dates).mean() < 0.5:
        return ""
    if np.isin(sundays + 5, dates).mean() > 0.1:
        return ""
    return "Europe/London" if np.is_busday(dates, "Fri").any() else "Europe/Berlin"


def _shifted(early: dict[str, list[str]]) -> Iterator[Finding]:
    for zone, assets in early.items():
        weeks = "some weeks run" if zone == "Europe/London" else "its weeks run"
        detail = (
            f"{weeks} from Sunday to Thursday; unless the exchange trades so, a change to UTC has "
            f"moved those dates back a day. Set data.from_utc to the exchange's zone, like "
            f"{{{assets[0]}: {zone}}}"
        )
        yield Finding("shifted-dates", detail, some_of(assets))
