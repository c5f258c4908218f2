"""The rows of a validation's Basel tables, and why a zone is withheld where it is."""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tailcast.models.evaluation import basel
from tailcast.models.evaluation.coverage import BASEL_DAYS
from tailcast.models.numerics.arrays import Floats
from tailcast.storage.inputs.findings import spans
from tailcast.storage.inputs.forecasts.checks import LONGEST_HOLIDAY, column

Rows: TypeAlias = Iterator[tuple[str, tuple[Any, ...]]]
"""Each is the name of a table, and a row of it."""

NOT_DAILY = "needs daily rows"
BASEL_TESTS = EXCEPTIONS, VERDICT, ATTRIBUTION, ATTRIBUTION_ZONE = (
    "basel-exceptions",
    "basel-verdict",
    "pnl-attribution",
    "pnl-attribution-zone",
)
"""Their names in the table of tests that were not run."""
_BOTH_PNLS = ("actual", "hypothetical")
_LONGEST_YEAR = pd.Timedelta(days=400)
"""250 trading days take less than this, even on an exchange with many holidays."""


def basel_rows(holder: tuple[Any, ...], forecasts: pd.DataFrame, latest: pd.Timestamp) -> Rows:
    """Apply Basel's backtest and attribution test to one model's latest year on one desk.

    Args:
        holder: The model, window and desk.
        forecasts: Its rows. A date that one level lacks counts as missing at that level.
        latest: The last date in the files, which the year must reach.
    """
    days = forecasts.groupby("date").first()
    if len(days) < 2 or np.median(spans(days.index)) > 1:
        for test in (EXCEPTIONS, ATTRIBUTION):
            yield "not-run", (*holder, math.nan, test, NOT_DAILY)
        return
    year = days[days.index > days.index[-1] - _LONGEST_YEAR].tail(BASEL_DAYS)
    calendar_faults = _calendar_faults(year.index, latest)
    for level in basel.DESK_LIMITS:
        at_level = forecasts[forecasts["level"] == level].set_index("date")
        if at_level["var"].isna().all():
            yield "not-run", (*holder, level, EXCEPTIONS, f"needs a VaR at {100 * level:g}%")
        else:
            var = column(at_level.reindex(year.index), "var")
            yield from _backtest((*holder, level), year, var, calendar_faults)
    has_theoretical = not np.isnan(column(days, "theoretical")).all()
    yield from _attribution(holder, year, has_theoretical, calendar_faults)


def _calendar_faults(dates: pd.DatetimeIndex, latest: pd.Timestamp) -> list[str]:
    """Say why these dates are not the latest 250 trading days, if they are not."""
    faults = []
    if (latest - dates[-1]).days > LONGEST_HOLIDAY:
        faults.append(
            f"its figures end on {dates[-1]:%Y-%m-%d}, but the rows go on to {latest:%Y-%m-%d} "
            "(fill them in, or remove the later rows)"
        )
    if (steps := spans(dates)).max(initial=0) > LONGEST_HOLIDAY:
        before, after = dates[steps.argmax() :][:2]
        faults.append(f"there is no row between {before:%Y-%m-%d} and {after:%Y-%m-%d}")
    if len(dates) < BASEL_DAYS:
        faults.append(f"the latest year has {len(dates)} of the {BASEL_DAYS} days needed")
    return faults


def _backtest(
    series: tuple[Any, ...], year: pd.DataFrame, var: Floats, calendar_faults: list[str]
) -> Rows:
    # A column of blanks or zeros only keeps the place of a P&L.
    pnls = {name: column(year, name) for name in _BOTH_PNLS}
    pnls = {name: pnl for name, pnl in pnls.items() if np.nan_to_num(pnl).any()}
    # A file that does not tell the two apart has one P&L that serves as both.
    has_one_pnl = all(np.isnan(column(year, name)).all() for name in _BOTH_PNLS)
    faults = calendar_faults if has_one_pnl else [*_absent_pnls(list(pnls)), *calendar_faults]
    found = basel.exceptions(
        [*pnls.values(), column(year, "realized")], var, series[-1], not faults
    )
    counts = (
        basel.count_exceptions(pnls[name], var)[0] if name in pnls else math.nan
        for name in _BOTH_PNLS
    )
    yield "basel", (*series, year.index[0], year.index[-1], *counts, *found)
    if not found.desk:
        yield "not-run", (*series, VERDICT, "; ".join(faults))


def _absent_pnls(given: list[str]) -> Iterator[str]:
    absent = [name for name in _BOTH_PNLS if name not in given]
    if len(absent) == 1:
        yield (
            f"half the test is missing, as there is no {absent[0]} P&L (fill it in, or name its "
            f"column with --{absent[0]})"
        )
    elif absent:
        yield (
            "half the test is missing, as it needs both an actual and a hypothetical P&L (name "
            "their columns with --actual and --hypothetical)"
        )


def _attribution(
    holder: tuple[Any, ...], year: pd.DataFrame, has_theoretical: bool, calendar_faults: list[str]
) -> Rows:
    hypothetical, theoretical = column(year, "hypothetical"), column(year, "theoretical")
    paired, faults = year.index[~np.isnan(hypothetical + theoretical)], list(calendar_faults)
    if len(unpaired := year.index.difference(paired)):
        faults.append(
            f"the hypothetical or the risk-theoretical P&L is missing on {len(unpaired)} of the "
            f"latest {len(year)} days, first on {unpaired[0]:%Y-%m-%d}"
        )
    found = basel.attribution(hypothetical, theoretical, not faults)
    if found:
        yield "attribution", (*holder, *found, paired[0], paired[-1])
    else:
        reason = "needs a hypothetical and a risk-theoretical P&L that both vary"
        yield "not-run", (*holder, math.nan, ATTRIBUTION, reason)
    if faults and has_theoretical:
        yield "not-run", (*holder, math.nan, ATTRIBUTION_ZONE, "; ".join(faults))
