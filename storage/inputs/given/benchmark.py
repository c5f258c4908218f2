"""The returns of a benchmark that is an asset or a file, on a study's closes."""

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError, unknown
from tailcast.models.numerics.arrays import Floats
from tailcast.models.specs.table_file import TableFile
from tailcast.models.study import Study
from tailcast.storage.inputs.given.collector import ENDED, Collector
from tailcast.storage.inputs.prices.calendar.periods import SPACINGS, spacing
from tailcast.storage.inputs.prices.checks.suspects import find_suspects
from tailcast.storage.inputs.prices.panel import Panel
from tailcast.storage.inputs.prices.reading import read_price_tables
from tailcast.storage.inputs.prices.side.factors import on_calendar, shifted
from tailcast.storage.inputs.tables.options import ReadingOptions


def read_benchmark(given: Collector, study: Study, panel: Panel) -> Floats | None:
    """Return the benchmark's return up to each close; None if it is a strategy or there is none.

    Where its prices are missing, its return is unknown, and not the zero that a holder earns.
    """
    named, prices = study.benchmark, panel.prices
    if isinstance(named, TableFile):
        returns = _of_file(given, named, prices)
    elif named is None or named in study.strategies:
        return None
    elif named in prices:
        last = prices.index.searchsorted(panel.quotes[named].last_valid_index())
        levels = prices[named].iloc[: last + 1].dropna()
        returns = on_calendar(levels, given.closes)[0]
    else:
        names = [*study.strategies, *prices]
        raise InputError(f"benchmark: {unknown('strategy, asset or file', named, names)}")
    known = returns.notna()
    for date in known.index[~known & known.shift(fill_value=False)]:
        kind = "input-gap" if known[date:].any() else ENDED
        given.warn(
            kind,
            f"the benchmark's prices stop before {date:%Y-%m-%d}; "
            "its figures leave out the days without",
            date,
        )
    return np.asarray(returns, dtype=float)


def _of_file(given: Collector, file: TableFile, prices: pd.DataFrame) -> pd.Series:
    levels = _read_index(file)
    found, wanted = spacing(levels.index), spacing(given.closes)
    if SPACINGS.index(found) > SPACINGS.index(wanted):
        raise InputError(
            f"benchmark: its prices are {found} and the assets' are {wanted}; set data.frequency"
        )
    if levels.index[0] >= given.closes[-1] or levels.index[-1] <= given.closes[0]:
        raise InputError(
            f"benchmark: its prices, from {levels.index[0]:%Y-%m-%d} to "
            f"{levels.index[-1]:%Y-%m-%d}, do not overlap the assets'"
        )
    given.report(find_suspects(levels.loc[prices.index[0] : prices.index[-1]].to_frame()))
    returns, filled = on_calendar(levels, given.closes)
    for date in filled:
        given.note("input-gap", "the benchmark has no new price; carried the last one", date)
    given.report(shifted("benchmark", returns.dropna(), prices, "index"))
    return returns


def _read_index(file: TableFile) -> pd.Series:
    if file.file is None:
        raise InputError("benchmark: give the path of a file, or a pandas DataFrame")
    try:
        reading = read_price_tables(ReadingOptions.of(file, "benchmark", column=None))
        if file.column is not None and file.column not in reading.prices:
            reading = read_price_tables(ReadingOptions.of(file, "benchmark"))
    except InputError as error:
        raise InputError(f"benchmark: {error}") from None
    table = reading.prices[[file.column]] if file.column in reading.prices else reading.prices
    if table.shape[1] > 1:
        raise InputError(
            f"benchmark: {reading.origin} has {table.shape[1]} series; set benchmark.column"
        )
    if not ((levels := table.iloc[:, 0].dropna()) > 0).all():
        raise InputError(f"benchmark: {reading.origin} must hold prices, which are positive")
    return levels
