"""The tables that the terminal, the Prefect UI and the report all show."""

import math
from dataclasses import dataclass
from itertools import product

import xarray as xr

from tailcast.storage.runs import RunFolder

SIGNIFICANCE = 0.05
_FALLBACKS = ("limit-unreachable", "unbounded")


@dataclass(frozen=True)
class Table:
    """Cells are ready to print. `labels` is how many leading columns hold text, not figures."""

    key: str
    title: str
    note: str
    columns: list[str]
    rows: list[list[str]]
    labels: int

    def records(self) -> list[dict[str, str]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


def summary_tables(run: RunFolder) -> list[Table]:
    tables = (strategy_table(run), exceedance_table(run), event_table(run))
    return [table for table in tables if table.rows]


def strategy_table(run: RunFolder) -> Table:
    formats = {
        "final_wealth": ("Wealth", ",.1f"),
        "cagr": ("CAGR", ".1%"),
        "volatility": ("Vol.", ".1%"),
        "sharpe": ("Sharpe", ".2f"),
        "max_drawdown": ("Drawdown", ".0%"),
        "realized_cvar": ("CVaR", ".2%"),
    }
    fallbacks = run.events[run.events["kind"].isin(_FALLBACKS)]
    rows, spans = [], []
    for window in run.study.windows if run.study.strategies else ():
        results = run.results.sel(window=window)
        for name in run.study.strategies:
            figures = results["performance"].sel(strategy=name)
            cells = [_show(figures.sel(metric=m), style) for m, (_, style) in formats.items()]
            refits = int(results["weights"].sel(strategy=name).notnull().any("asset").sum())
            missed = ((fallbacks["source"] == name) & (fallbacks["window"] == window)).sum()
            rows.append([name, str(window), *cells, f"{missed}/{refits}"])
        days = results["wealth"].dropna("date", how="all").indexes["date"]
        spans.append(f"window {window} runs from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}")
    note = (
        f"From 100, before costs; {', '.join(spans)}. CVaR is realised, per period, at the "
        "strategy's level. Fallback counts the windows in which its objective could not be met."
    )
    columns = ["Strategy", "Window", *(title for title, _ in formats.values()), "Fallback"]
    return Table("strategies", "Strategies", note, columns, rows, labels=1)


def exceedance_table(run: RunFolder) -> Table:
    levels = run.study.exceedance.levels if run.study.exceedance else ()
    rows = []
    for window, portfolio, model in _backtests(run):
        results = run.results[["statistic", "p_value"]].sel(
            window=window, portfolio=portfolio, model=model
        )
        rates = results["statistic"].sel(test="exceedance-ratio")
        rejected = results["p_value"].sel(test="kupiec") < SIGNIFICANCE
        cells = [
            _show(rate, ".2%") + ("*" if flag else " ")
            for rate, flag in zip(rates, rejected, strict=True)
        ]
        rows.append([model, portfolio, str(window), *cells])
    note = (
        "The share of days on which the loss exceeded the VaR at each level. A right model gives "
        f"{', '.join(percent(1 - level) for level in levels)}. * Kupiec's test rejects at 5%."
    )
    columns = ["Model", "Portfolio", "Window", *map(percent, levels)]
    return Table("exceedances", "VaR exceedances", note, columns, rows, labels=2)


def coverage_table(run: RunFolder) -> Table:
    """Every test's p-value, for the report."""
    titles = {
        "kupiec": "Kupiec",
        "christoffersen-independence": "Independence",
        "christoffersen-conditional-coverage": "Conditional coverage",
        "duration": "Duration",
        "es-excess": "ES excess",
    }
    rows = []
    for window, portfolio, model in _backtests(run):
        results = run.results.sel(window=window, portfolio=portfolio, model=model)
        days = int(results["realized"].notnull().sum())
        for level in results["level"].to_numpy():
            hits = _show(results["statistic"].sel(level=level, test="binomial"), ".0f")
            p_values = [_p_value(results["p_value"].sel(level=level, test=t)) for t in titles]
            counts = [hits, f"{days * (1 - level):.1f}"]
            rows.append([model, portfolio, str(window), percent(level), *counts, *p_values])
    note = "p-values; * marks those below 5%. A blank means too few exceedances for the test."
    columns = ["Model", "Portfolio", "Window", "Level", "Hits", "Expected", *titles.values()]
    return Table("tests", "VaR and ES tests", note, columns, rows, labels=2)


def event_table(run: RunFolder) -> Table:
    rows = []
    for (source, kind), group in run.events.groupby(["source", "kind"], sort=False):
        first = group.iloc[0]
        where = ", ".join(filter(None, [f"{first['date']:%Y-%m-%d}", first["asset"]]))
        rows.append([source, kind, f"{where}: {first['detail']}", f"{len(group):,}"])
    note = "`tailcast export` lists every one in events.csv."
    return Table(
        "events", "Events", note, ["Source", "Kind", "First case", "Count"], rows, labels=3
    )


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _backtests(run: RunFolder) -> list[tuple[int, str, str]]:
    return list(product(run.study.windows, run.study.portfolios, run.study.models))


def _show(value: xr.DataArray, style: str) -> str:
    return "" if math.isnan(value) else format(float(value), style)


def _p_value(value: xr.DataArray) -> str:
    text = "<0.001" if value < 0.001 else _show(value, ".3f")
    return text + ("*" if value < SIGNIFICANCE else " ")
