"""A run's results as tidy tables, and as CSV files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError, unknown
from tailcast.models.evaluation.differences import BOUNDS
from tailcast.models.strategies.compliance import STATUSES, UNITS, ComplianceLine
from tailcast.models.study.today import COLUMNS, Today
from tailcast.storage.deferred import xr
from tailcast.storage.exports.destination import Destination
from tailcast.storage.exports.workbook import Cover
from tailcast.storage.store.records.evaluations import verdicts
from tailcast.storage.store.records.runs import RunFolder

Entry = TypeVar("Entry")


def _tidy(results: xr.Dataset, keys: list[str], **columns: str) -> pd.DataFrame:
    """Tabulate the cells in which the first of `columns` (name=variable) is not NaN, a row each."""
    headers = [{"refit": "date"}.get(key, key) for key in keys]
    variables = list(columns.values())
    if variables[0] not in results:
        return pd.DataFrame(columns=[*headers, *columns])
    lead = results[variables[0]].transpose(*keys)
    cells = np.nonzero(lead.notnull().to_numpy())
    labels = {
        header: results[key].to_numpy()[cell]
        for header, key, cell in zip(headers, keys, cells, strict=True)
    }
    values = {
        header: results[name].broadcast_like(lead).transpose(*keys).to_numpy()[cells]
        for header, name in columns.items()
    }
    return pd.DataFrame({**labels, **values})


def _parameters(run: RunFolder) -> pd.DataFrame:
    where = ["model", "window", "refit"]
    per_asset = _tidy(run.results, [*where, "asset", "parameter"], value="parameters")
    shared = _tidy(run.results, [*where, "shared_parameter"], value="shared_parameters")
    shared = shared.rename(columns={"shared_parameter": "parameter"}).assign(asset="")
    tables = [table[per_asset.columns] for table in (per_asset, shared) if len(table)]
    if not tables:
        return per_asset
    return pd.concat(tables).sort_values(["model", "window", "date"], ignore_index=True)


def _diagnostics(run: RunFolder) -> pd.DataFrame:
    """Count how often each test rejected each asset's fit, out of the windows where it applied."""
    counts = xr.Dataset()
    if run.study.diagnostics:
        p_values = run.results["diagnostic_p_value"]
        tested = p_values.count("refit")
        rejected = (p_values < run.study.diagnostics.significance).sum("refit")
        counts = xr.Dataset({"rejected": rejected.where(tested > 0), "tested": tested})
    keys = ["model", "window", "asset", "diagnostic"]
    table = _tidy(counts, keys, rejections="rejected", windows="tested")
    return table.rename(columns={"diagnostic": "test"}).astype({"rejections": int})


def _forecasts(run: RunFolder) -> pd.DataFrame:
    """Tabulate the VaR and ES forecasts beside the realised returns.

    For a book or fixed shares, `value` turns the fractions into money.
    """
    columns = {"var": "value_at_risk", "es": "expected_shortfall", "realized": "realized"}
    if "position_value" in run.results:
        columns["value"] = "position_value"
    table = _tidy(run.results, ["model", "window", "portfolio", "date", "level"], **columns)
    money = {"pnl": "realized", "var_money": "var", "es_money": "es"} if "value" in table else {}
    return table.assign(**{name: table[share] * table["value"] for name, share in money.items()})


def today_table(today: Today, name: str) -> pd.DataFrame:
    table = table_named(name, today.tables())
    dates = table.columns.intersection(["date", "from", "to", "searched_from"])
    return table.astype(dict.fromkeys(dates, "datetime64[ns]"))


def _of_today(name: str) -> Callable[[RunFolder], pd.DataFrame]:
    return lambda run: today_table(run.today, name)


def _next_risk(run: RunFolder) -> pd.DataFrame:
    """Tabulate the next period's VaR and ES, with their simulation errors.

    The errors are NaN in a run that did not measure them.
    """
    columns = {"var": "next_value_at_risk", "es": "next_expected_shortfall"}
    errors = {f"{header}_error": f"{name}_error" for header, name in columns.items()}
    measured = {header: name for header, name in errors.items() if name in run.results}
    table = _tidy(run.results, ["model", "window", "portfolio", "level"], **columns, **measured)
    return table.assign(**dict.fromkeys([h for h in errors if h not in measured], np.nan))


def _differences(run: RunFolder) -> pd.DataFrame:
    wide = run.results["difference"].to_dataset("bound") if "difference" in run.results else None
    keys = ["strategy", "window", "rival_strategy", "rival_window", "measure"]
    return _tidy(wide or xr.Dataset(), keys, **{bound: bound for bound in BOUNDS})


def _realized_frontier(run: RunFolder) -> pd.DataFrame:
    results = run.results
    if "realized_frontier_mean" in results:
        promised = results[["frontier_mean", "frontier_risk"]]
        results = results.assign(promised.sum("refit") / promised.count("refit").clip(min=1))
    return _tidy(
        results,
        ["model", "window", "point"],
        mean="realized_frontier_mean",
        risk="realized_frontier_risk",
        wealth="realized_frontier_wealth",
        promised_mean="frontier_mean",
        promised_risk="frontier_risk",
    )


def _compliance(run: RunFolder) -> pd.DataFrame:
    """Tabulate each limit of each mandate at every rebalancing. A side with no limit is NaN."""
    fields = {name: f"compliance_{name}" for name in ("value", "lower", "upper", "status")}
    table = _tidy(run.results, ["strategy", "window", "refit", "rule"], **fields)
    rules = [rule.partition(":") for rule in table["rule"]]
    table["constraint"] = [constraint for constraint, _, _ in rules]
    table["subject"] = [subject for _, _, subject in rules]
    table["unit"] = table["constraint"].map(UNITS)
    table["status"] = [STATUSES[int(code)] for code in table["status"]]
    return table[["strategy", "window", "date", *ComplianceLine._fields]]


def _of(keys: str, **columns: str) -> Callable[[RunFolder], pd.DataFrame]:
    return lambda run: _tidy(run.results, keys.split(), **columns)


TABLES: dict[str, Callable[[RunFolder], pd.DataFrame]] = {
    "parameters": _parameters,
    "weights": _of("strategy window refit asset", weight="weights"),
    "frontier": _of("model window refit point", mean="frontier_mean", risk="frontier_risk"),
    "returns": _of("strategy window date", **{"return": "returns"}, wealth="wealth"),
    "forecasts": _forecasts,
    "tests": _of("model window portfolio level test", statistic="statistic", p_value="p_value"),
    "performance": _of("strategy window metric", value="performance"),
    "events": lambda run: run.events.copy(),
    "diagnostics": _diagnostics,
    "differences": _differences,
    "compliance": _compliance,
    "gaps": _of("strategy window refit", gap="optimality_gap"),
    "realized-frontier": _realized_frontier,
    "pit": _of("model window portfolio date", pit="pit"),
    "scores": _of("model window portfolio score", value="scores"),
    "comparison": _of(
        "model window portfolio level loss",
        mean="mean_loss",
        mcs_p_value="mcs_p_value",
        periods="compared_periods",
    ),
    "diebold-mariano": _of(
        "model window rival_model rival_window portfolio level loss",
        statistic="dm_statistic",
        p_value="dm_p_value",
    ),
    "verdicts": lambda run: verdicts(run.results),
    "next-risk": _next_risk,
    **{name: _of_today(name) for name in COLUMNS},
}
_ALWAYS_WRITTEN = list(TABLES)[:8]


def tidy_table(run: RunFolder, name: str) -> pd.DataFrame:
    return table_named(name, TABLES)(run)


def today_of(run: RunFolder) -> Today:
    """Return today's risk. If a run stored none, it is the backtest's last VaR and ES alone."""
    return run.today if len(run.today.risk) else _last_forecasts(run)


@lru_cache(maxsize=1)  # a report asks for them a dozen times
def _last_forecasts(run: RunFolder) -> Today:
    risk = tidy_table(run, "next-risk").assign(too_few=False)
    if len(risk):
        marks = run.results["too_few"].to_series().eq(1)
        risk = risk.drop(columns="too_few").join(marks, on=marks.index.names)
    return Today.of([("risk", risk.reindex(columns=COLUMNS["risk"]))])


def table_named(name: str, tables: Mapping[str, Entry]) -> Entry:
    if name not in tables:
        raise InputError(unknown("table", name, tables))
    return tables[name]


def export_tables(run: RunFolder, folder: Path, cover: Cover | None = None) -> list[Path]:
    """Write the eight main tables, and any other with rows, in place of the folder's last set."""
    destination = Destination(folder, "results", run.study.files())
    destination.check(_ALWAYS_WRITTEN)
    tables = {name: make(run) for name, make in TABLES.items()}
    return destination.write(
        {name: table for name, table in tables.items() if name in _ALWAYS_WRITTEN or len(table)},
        cover=cover,
    )
