"""The tables that the terminal, the Prefect UI and the report all show."""

import math
from itertools import product

from tailcast.report.table import SIGNIFICANCE, Table, percent, show, show_p_value
from tailcast.storage.export import tidy_table
from tailcast.storage.runs import RunFolder

_FALLBACKS = ("limit-unreachable", "unbounded", "solver-failed")


def summary_tables(run: RunFolder) -> list[Table]:
    tables = (strategy_table(run), exceedance_table(run), diagnostic_table(run), event_table(run))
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
            cells = [show(figures.sel(metric=m), style) for m, (_, style) in formats.items()]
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
            show(rate, ".2%") + ("*" if flag else " ")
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
            hits = show(results["statistic"].sel(level=level, test="binomial"), ".0f")
            p_values = [show_p_value(results["p_value"].sel(level=level, test=t)) for t in titles]
            counts = [hits, f"{days * (1 - level):.1f}"]
            rows.append([model, portfolio, str(window), percent(level), *counts, *p_values])
    note = "p-values; * marks those below 5%. A blank means too few exceedances for the test."
    columns = ["Model", "Portfolio", "Window", "Level", "Hits", "Expected", *titles.values()]
    return Table("tests", "VaR and ES tests", note, columns, rows, labels=2)


def diagnostic_table(run: RunFolder, by_asset: bool = False) -> Table:
    asked = run.study.diagnostics
    keys = ["model", "window", *["asset"] * by_asset]
    rows, note = [], ""
    if asked:
        for labels, group in tidy_table(run, "diagnostics").groupby(keys, sort=False):
            totals = group.groupby("test")[["rejections", "windows"]].sum().reindex(asked.tests)
            cells = [
                ""
                if math.isnan(count)
                else f"{rejected:.0f}/{count:.0f}"
                if by_asset
                else f"{rejected / count:.1%}"
                for rejected, count in totals.to_numpy()
            ]
            rows.append([*map(str, labels), *cells])
        note = (
            f"How often each test rejected an asset's fit at {percent(asked.significance)}. Tests "
            "against the fitted marginal reject too seldom, since it was fitted to the same rows."
        )
    columns = [*map(str.capitalize, keys), *(asked.tests if asked else ())]
    title = "Rejections by asset" if by_asset else "Rejected fits"
    return Table("diagnostics", title, note, columns, rows, labels=len(keys))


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


def _backtests(run: RunFolder) -> list[tuple[int, str, str]]:
    portfolios = run.results.indexes.get("portfolio", ())
    return list(product(run.study.windows, portfolios, run.study.models))
