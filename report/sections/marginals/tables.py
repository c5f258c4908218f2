"""An analysis's tables of assets and their fits, and the summary of all its sections."""

from typing import Any

import pandas as pd

from tailcast.report.sections.dependence.tables import copula_table
from tailcast.report.sections.model_risk.tables import allocation_table, frontier_table, risk_table
from tailcast.report.table import Table, show, show_p_value
from tailcast.storage.inputs.prices.calendar.periods import step_words
from tailcast.storage.store.records.analyses import AnalysisFolder

_OF_RETURNS = {
    "jarque-bera": "Normal",
    "skewness": "Symmetric",
    "adf": "Unit root",
    "ljung-box": "LB",
    "ljung-box-absolute": "LB |x|",
    "ljung-box-squared": "LB x²",
    "arch-lm": "ARCH-LM",
}
_OF_FITS = {
    "ks": "KS",
    "anderson-darling": "AD",
    "ljung-box": "LB",
    "ljung-box-squared": "LB z²",
    "arch-lm": "ARCH-LM",
}
_APPROXIMATE = (
    "p-values on the standardised residuals z; * marks those below 5%. All are approximate, since "
    "the parameters were fitted to the same rows: KS and AD (Anderson-Darling) reject too seldom."
)


def summary_tables(analysis: AnalysisFolder) -> list[Table]:
    tidy = analysis.tables()
    tables = (
        _statistics(analysis),
        _tests_of_returns(analysis),
        _ranking(tidy["fits"], analysis.study.analysis.criterion),
        _best_fits(analysis),
        *(copula_table(group, analysis.study.analysis) for group in analysis.groups),
        _joint_fits(analysis),
        risk_table(tidy["risks"]),
        frontier_table(tidy["frontiers"]),
        *map(allocation_table, analysis.horizons),
        _events(tidy["events"]),
    )
    return [table for table in tables if table.rows]


def _statistics(analysis: AnalysisFolder) -> Table:
    styles = {
        "mean": ".3%",
        "sd": ".2%",
        "skewness": ".2f",
        "kurtosis": ".1f",
        "minimum": ".1%",
        "maximum": ".1%",
    }
    rows = [
        [
            record["asset"],
            *(show(record["statistics"][name], style) for name, style in styles.items()),
        ]
        for record in analysis.assets
    ]
    data, count = analysis.study.data, analysis.assets[0]["statistics"]["observations"]
    first, last = map(pd.Timestamp, analysis.content["span"])
    longest = max(record["statistics"]["observations"] for record in analysis.assets)
    _, frequency = step_words((last - first).days / longest)
    note = f"{count:,} {frequency} {data.returns} returns. A normal law has a kurtosis of 3."
    columns = ["Asset", "Mean", "SD", "Skewness", "Kurtosis", "Minimum", "Maximum"]
    return Table("statistics", "Returns", note, columns, rows, labels=1)


def _tests_of_returns(analysis: AnalysisFolder) -> Table:
    rows = [[record["asset"], *_p_values(record, _OF_RETURNS)] for record in analysis.assets]
    note = (
        "p-values; * rejects at 5%. Normal: Jarque-Bera. Symmetric: likelihood ratio of the GH "
        "skew-t against the t. Unit root: ADF. LB: Ljung-Box, no autocorrelation up to lag 10."
    )
    return Table("tests", "Tests of the returns", note, ["Asset", *_OF_RETURNS.values()], rows, 1)


def _ranking(fits: pd.DataFrame, criterion: str) -> Table:
    fits = fits.astype({criterion: float})
    fits["behind"] = fits[criterion] - fits.groupby("asset")[criterion].transform("min")
    rows = [
        (
            group["behind"].mean(),
            [
                *model,
                f"{group['behind'].mean():,.1f}",
                f"{group['rank'].mean():.1f}",
                f"{(group['rank'] == 1).sum()}/{len(group)}",
            ],
        )
        for model, group in fits.groupby(["volatility", "marginal"])
    ]
    name = criterion.upper()
    note = f"Δ{name} is the average distance from each asset's best model, not a test."
    columns = ["Volatility", "Marginal", f"Δ{name}", "Mean rank", "Best for"]
    return Table("ranking", f"Models by {name}", note, columns, [row for _, row in sorted(rows)], 2)


def _best_fits(analysis: AnalysisFolder) -> Table:
    rows = [
        [
            record["asset"],
            fit["volatility"],
            fit["marginal"],
            show(fit["var_99"], ".2%"),
            *_p_values(fit, _OF_FITS),
        ]
        for record in analysis.assets
        for fit in record["fits"][:1]
    ]
    note = f"VaR is at 99% for the next period. The rest are {_APPROXIMATE}"
    columns = ["Asset", "Volatility", "Marginal", "VaR", *_OF_FITS.values()]
    return Table("best", "Each asset's best model", note, columns, rows, labels=3)


def _joint_fits(analysis: AnalysisFolder) -> Table:
    rows = [
        [fit["model"], name, asset, show(value, ".4g"), show(error, ".2g")]
        for fit in analysis.content["joint"]
        for name, asset, value, error in fit["parameters"]
    ]
    note = (
        f"Standard errors are from {analysis.study.analysis.replicates} bootstrap samples of rows."
    )
    columns = ["Model", "Parameter", "Asset", "Estimate", "Error"]
    return Table("joint", "Multivariate models", note, columns, rows, labels=3)


def _events(events: pd.DataFrame) -> Table:
    groups = events.groupby(["kind", "asset"], sort=False)["detail"]
    rows = [[asset, kind, details.iloc[0], str(len(details))] for (kind, asset), details in groups]
    note = "`--out` lists every one in analysis-events.csv."
    return Table("events", "Events", note, ["Of", "Kind", "First case", "Count"], rows, labels=3)


def asset_table(analysis: AnalysisFolder, record: dict[str, Any]) -> Table:
    """Tabulate every candidate model for one asset, best first."""
    styles = {
        "loglik": ",.1f",
        "estimated": ".0f",
        "aic": ",.1f",
        "bic": ",.1f",
        "var_99": ".2%",
        "es_99": ".2%",
        "ad_mean": ".3f",
    }
    rows = [
        [
            fit["volatility"],
            fit["marginal"],
            *(show(fit[name], style) for name, style in styles.items()),
            *_p_values(fit, _OF_FITS),
        ]
        for fit in record["fits"]
    ]
    figures = ["Log-lik.", "k", "AIC", "BIC", "VaR", "ES", "AD dist."]
    note = (
        f"By {analysis.study.analysis.criterion.upper()}. VaR and ES are at 99% for the next "
        "period; a blank ES is infinite. AD dist. is the mean pointwise distance. Then come "
        f"{_APPROXIMATE}"
    )
    columns = ["Volatility", "Marginal", *figures, *_OF_FITS.values()]
    return Table("fits", record["asset"], note, columns, rows, labels=2)


def _p_values(record: dict[str, Any], names: dict[str, str]) -> list[str]:
    return [show_p_value(record["tests"].get(name, {}).get("p_value")) for name in names]
