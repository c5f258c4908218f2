"""The copula tables of a whole-sample analysis."""

from typing import Any

import numpy as np

from tailcast.models.study.analysis.request import Candidates
from tailcast.report.table import Table, show, show_p_value

_MOST_PARAMETERS = 6


def group_name(group: dict[str, Any]) -> str:
    assets = group["assets"]
    return ", ".join(assets) if len(assets) <= 4 else f"{len(assets)} assets"


def copula_table(group: dict[str, Any], asked: Candidates) -> Table:
    best = group["fits"][0][asked.criterion] if group["fits"] else 0
    rows = [
        [
            fit["copula"],
            _parameters(fit["parameters"]),
            show(fit["loglik"], ",.1f"),
            show(fit[asked.criterion] - best, ",.1f"),
            *(show(fit[name], ".2f") for name in ("tau", "tail_lower", "tail_upper")),
            show_p_value(fit.get("test", {}).get("p_value")),
        ]
        for fit in group["fits"]
    ]
    source = "ranks" if asked.estimation == "cml" else "probabilities"
    note = (
        f"Fitted to the {source} of the residuals of each asset's best model. Standard errors, in "
        "brackets, take those as known. Lower and Upper are tail dependence. Fit is the p-value "
        f"of the Anderson-Darling test from {asked.replicates} bootstrap replicates."
    )
    columns = [
        "Copula",
        "Parameters",
        "Log-lik.",
        f"Δ{asked.criterion.upper()}",
        "Tau",
        "Lower",
        "Upper",
        "Fit",
    ]
    return Table("copulas", f"Copulas of {group_name(group)}", note, columns, rows, labels=2)


def _parameters(estimates: dict[str, dict[str, float | None]]) -> str:
    """Write a copula's estimates for one cell.

    Correlations and gammas are averaged, and other long lists only counted.
    """
    shown = {}
    for name, estimate in estimates.items():
        stem, indexed, _ = name.partition("_")
        if indexed:
            alike = [e["value"] for n, e in estimates.items() if n.startswith(f"{stem}_")]
            shown[stem] = f"mean {stem} {np.mean(np.array(alike, dtype=float)):.3g}"
        else:
            error = "" if estimate["error"] is None else f" ({estimate['error']:.2g})"
            label = name.replace("first.", "1: ").replace("second.", "2: ")
            shown[name] = f"{label} {estimate['value']:.3g}{error}"
    return (
        ", ".join(shown.values())
        if len(shown) <= _MOST_PARAMETERS
        else f"{len(estimates)} parameters"
    )


def correlation_table(rows: list[list[Any]]) -> Table:
    cells = [
        [first, second, *(show(value, ".3f") for value in values)]
        for first, second, *values in rows
    ]
    columns = ["Asset", "With", "Pearson", "Spearman", "Kendall"]
    return Table("correlations", "Correlations of the returns", "", columns, cells, labels=2)
