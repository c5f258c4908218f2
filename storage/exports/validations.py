"""The tests of forecasts made elsewhere, as tidy tables with the columns of a run's."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from tailcast.models.evaluation import basel, comparison
from tailcast.models.evaluation.coverage import exceeds
from tailcast.models.evaluation.examination import NO_RISK, Series, examine, is_riskless
from tailcast.models.evaluation.judgement import Judgement
from tailcast.models.evaluation.resampling import block_shares
from tailcast.models.evaluation.rivals import Rival, common_samples, scored
from tailcast.models.numerics.arrays import Floats
from tailcast.storage.exports.basel import Rows, basel_rows
from tailcast.storage.inputs.forecasts.checks import (
    HOLDER,
    LAST_LISTED,
    SERIES,
    column,
    without_risk,
)

COLUMNS = {
    "verdicts": [*SERIES, *Judgement._fields],
    "tests": [*SERIES, "test", "statistic", "p_value"],
    "not-run": [*SERIES, "test", "reason"],
    "exceedances": [*SERIES, "date", "realized", "var", "es"],
    "basel": [*SERIES, "first", "last", "actual", "hypothetical", *basel.Exceptions._fields],
    "attribution": [*HOLDER, *basel.Attribution._fields, "first", "last"],
    "comparison": [*SERIES, "loss", "mean", "mcs_p_value", "periods"],
    "diebold-mariano": [
        *("model", "window", "rival_model", "rival_window", "portfolio", "level"),
        *("loss", "statistic", "p_value"),
    ],
}
_ROUNDING = 0.01
"""Two files' P&Ls are the same one if they never differ by more than this share of its spread."""


def validation_tables(forecasts: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    """`forecasts` is from `gather_forecasts`. A window or level that does not apply is blank."""
    shares = cache(lambda periods: block_shares(periods, np.random.default_rng(seed)))
    rows, latest = defaultdict(list), forecasts.attrs[LAST_LISTED]
    parts = [
        *(_tests(at, own, seed) for at, own in forecasts.groupby(SERIES, sort=False)),
        *(basel_rows(at, own, latest) for at, own in forecasts.groupby(HOLDER, sort=False)),
        *(
            _ranking(at[0], at[1], own, shares)
            for at, own in forecasts.groupby(["portfolio", "level"], sort=False)
        ),
    ]
    for name, row in (entry for part in parts for entry in part):
        rows[name].append(row)
    tables = {name: pd.DataFrame(rows[name], columns=headers) for name, headers in COLUMNS.items()}
    tables["as-read"] = forecasts.copy()
    for table in tables.values():
        for name in {"window", "rival_window"} & set(table):
            table[name] = table[name].astype("Int64").replace(0, pd.NA)
    return tables


def _series(own: pd.DataFrame) -> Series:
    series = Series(*(column(own, name) for name in Series._fields))
    if is_riskless(series.realized, series.var):
        return series
    return series._replace(realized=np.where(without_risk(own), np.nan, series.realized))


def _tests(at: tuple[Any, ...], own: pd.DataFrame, seed: int) -> Rows:
    series = _series(own)
    found, reasons, judged = examine(series, at[-1], seed)
    yield from (("tests", (*at, test, *verdict)) for test, verdict in found.items())
    yield from (("not-run", (*at, test, reason)) for test, reason in reasons.items())
    if judged:
        yield "verdicts", (*at, *judged)
    hits = own.loc[exceeds(-series.realized, series.var), ["date", "realized", "var", "es"]]
    yield from (("exceedances", (*at, *row)) for row in hits.itertuples(index=False))


def _ranking(
    portfolio: str, level: float, rows: pd.DataFrame, shares: Callable[[int], Floats]
) -> Rows:
    dates, rivals = np.unique(rows["date"]), list[Rival]()
    for (model, window), own in rows.groupby(["model", "window"], sort=False):
        realized, var, es, _, _ = _series(own.set_index("date").reindex(dates))
        rival = Rival(model, window, realized + 0 * var, var[:, None], es[:, None])
        at = (model, window, portfolio, level, "comparison")
        if np.isnan(rival.realized).all():
            yield "not-run", (*at, "needs a column of VaR")
        elif is_riskless(realized, var):
            yield "not-run", (*at, NO_RISK)
        elif peers := [peer for peer in rivals if peer.window == window or not window]:
            if (same := _on_pnl_of(peers[0], rival)) is None:
                yield "not-run", (*at, f"its P&L is not that of {peers[0].model}")
            else:
                rivals.append(same)
        else:
            rivals.append(rival)
    samples = common_samples(rivals) if rivals else []
    reason = f"needs {comparison.FEWEST_PERIODS} days that all models share"
    for rival in [] if samples else rivals:
        yield "not-run", (rival.model, rival.window, portfolio, level, "comparison", reason)
    for group, days in samples:
        for _, loss, members, losses in scored(group, days, [level]):
            included = np.ones(1)
            if len(members) > 1:
                included = comparison.model_confidence_set(losses, shares(days.size))
            for own, mean, p_value in zip(members, losses.mean(axis=0), included, strict=True):
                yield "comparison", (*own[:2], portfolio, level, loss, mean, p_value, days.size)
            statistics, p_values = comparison.diebold_mariano(losses)
            for i, j in permutations(range(len(members)), 2):
                pair = (*members[i][:2], *members[j][:2], portfolio, level, loss)
                yield "diebold-mariano", (*pair, statistics[i, j], p_values[i, j])


def _on_pnl_of(first: Rival, rival: Rival) -> Rival | None:
    """Losses rank forecasts of one outcome only."""
    gaps = np.abs(rival.realized - first.realized)
    if (gaps > _ROUNDING * np.nanstd(first.realized)).any():
        return None
    return rival._replace(realized=np.where(np.isnan(gaps), rival.realized, first.realized))
