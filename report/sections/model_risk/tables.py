"""An analysis's tables of model against sample risk, frontiers, and allocation by horizon."""

from typing import Any

import pandas as pd

from tailcast.report.table import Table, percent, show

SAMPLE_NAME = "The sample"
_EXPERIMENTS = {
    "skew-t": "Least ES by horizon, multivariate skew-t",
    "independent-t": "Least VaR by horizon, independent t assets",
}


def measure_title(measure: str) -> str:
    kind, _, level = measure.partition("_")
    names = {
        "var": f"VaR {level}%",
        "cvar": f"CVaR {level}%",
        "max": "Drawdown",
        "loglik": "Log-lik.",
    }
    return names.get(kind, "Volatility")


def risk_table(risks: pd.DataFrame, asset: str = "") -> Table:
    note = (
        "Each model is fitted to the whole sample and simulated; risks are per period. The "
        "drawdown is the deepest fall of wealth, averaged over paths as long as the sample."
    )
    title = f"Model against sample risk: {asset or 'equal weights'}"
    return _by_model("risks", title, note, risks[risks["asset"] == asset], "value", ".2%")


def frontier_table(frontiers: pd.DataFrame) -> Table:
    safest = frontiers[frontiers["point"] == 0].set_index(["model", "measure"])["sample_risk"]
    best = safest.get("", pd.Series(dtype=float))
    excess = safest.div(best, level="measure") - 1 if len(best) else safest.iloc[:0]
    rows = excess.rename("excess").reset_index().query("model != ''")
    note = (
        "How much more risk each model's safest portfolio has in the sample than the portfolio "
        "optimised on the sample itself. VaR is searched for, so a model may come out below zero."
    )
    return _by_model("frontiers", "Safest portfolios", note, rows, "excess", "+.1%")


def allocation_table(record: dict[str, Any]) -> Table:
    with_es = record["experiment"] == "skew-t"
    rows = [
        [
            f"{horizon:,}",
            percent(level),
            show(es if with_es else var, ".4g"),
            *(show(weight, ".1%") for weight in weights),
        ]
        for horizon, level, var, es, weights in record["rows"]
    ]
    note = "The level is 1 - horizon / span. " + (
        "The ES is of one period's return, since the horizon changes the level alone."
        if with_es
        else "The VaR is of the sum of the horizon's returns."
    )
    columns = ["Horizon", "Level", "ES" if with_es else "VaR", *record["assets"]]
    title = _EXPERIMENTS[record["experiment"]]
    return Table(f"allocation-{record['experiment']}", title, note, columns, rows, labels=0)


def _by_model(key: str, title: str, note: str, tidy: pd.DataFrame, value: str, style: str) -> Table:
    measures = list(dict.fromkeys(tidy["measure"]))
    rows = []
    for model, group in tidy.groupby("model", sort=False):
        values = dict(zip(group["measure"], group[value], strict=True))
        cells = [show(values.get(m), ",.1f" if m == "loglik" else style) for m in measures]
        rows.append([str(model) or SAMPLE_NAME, *cells])
    return Table(key, title, note, ["Model", *map(measure_title, measures)], rows, labels=1)
