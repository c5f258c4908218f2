"""A whole-sample analysis as tidy tables."""

from collections import defaultdict
from typing import Any, TypeAlias

import pandas as pd

Record: TypeAlias = dict[str, Any]

_MODEL = ["volatility", "marginal"]
_FIGURES = ["loglik", "estimated", "aic", "bic", "var_99", "es_99", "ad_mean", "ad_max"]
_COPULA = ["loglik", "estimated", "aic", "bic", "tau", "tail_lower", "tail_upper"]
_VERDICT = ["statistic", "p_value"]


def tidy_tables(content: Record) -> dict[str, pd.DataFrame]:
    """Build an analysis's tables, by name, from the content of analysis.json."""
    joint = [(fit["model"], *row) for fit in content["joint"] for row in fit["parameters"]]
    return {
        **_of_portfolios(content),
        **_of_assets(content["assets"]),
        **_of_groups(content["groups"]),
        "correlations": pd.DataFrame(
            content["correlations"], columns=["asset", "other", "pearson", "spearman", "kendall"]
        ),
        "joint-parameters": pd.DataFrame(
            joint, columns=["model", "parameter", "asset", "value", "error"]
        ),
        "events": _events(content),
    }


def table_names() -> list[str]:
    """Name the tables that every analysis has, whatever it finds."""
    return list(tidy_tables(defaultdict(list)))


def _of_portfolios(content: Record) -> dict[str, pd.DataFrame]:
    """Build the tables of risks, frontiers and allocations.

    A row with no model is of the sample, and one with no asset is of equal weights.
    """
    records, assets = content["risks"], [record["asset"] for record in content["assets"]]
    risks = [(record["model"], *row) for record in records for row in record["risks"]]
    points = [(record["model"], *row) for record in records for row in record["frontiers"]]
    weights = [(*row[:3], *held) for row in points for held in zip(assets, row[-1], strict=True)]
    allocations = [
        (record["experiment"], *row[:-1], *held)
        for record in content["horizons"]
        for row in record["rows"]
        for held in zip(record["assets"], row[-1], strict=True)
    ]
    point = ["model", "measure", "point"]
    return {
        "risks": pd.DataFrame(risks, columns=["model", "asset", "measure", "value"]),
        "frontiers": pd.DataFrame(
            [row[:-1] for row in points], columns=[*point, "mean", "risk", "sample_risk"]
        ),
        "frontier-weights": pd.DataFrame(weights, columns=[*point, "asset", "weight"]),
        "allocations": pd.DataFrame(
            allocations, columns=["experiment", "horizon", "level", "var", "es", "asset", "weight"]
        ),
    }


def _of_assets(records: list[Record]) -> dict[str, pd.DataFrame]:
    """Build the tables of each asset's statistics, fits, parameters and tests.

    In `tests`, rows with no model are of the returns themselves.
    """
    statistics, fits, parameters, tests = [], [], [], []
    for record in records:
        asset = record["asset"]
        statistics.append({"asset": asset, **record["statistics"]})
        tests += [(asset, "", "", name, *found.values()) for name, found in record["tests"].items()]
        for rank, fit in enumerate(record["fits"], start=1):
            key = (asset, fit["volatility"], fit["marginal"])
            fits.append((*key, rank, *(fit[name] for name in _FIGURES)))
            parameters += [(*key, *item) for item in fit["parameters"].items()]
            tests += [(*key, name, *found.values()) for name, found in fit["tests"].items()]
    return {
        "statistics": pd.DataFrame(statistics),
        "fits": pd.DataFrame(fits, columns=["asset", *_MODEL, "rank", *_FIGURES]),
        "parameters": pd.DataFrame(parameters, columns=["asset", *_MODEL, "parameter", "value"]),
        "tests": pd.DataFrame(tests, columns=["asset", *_MODEL, "test", *_VERDICT]),
    }


def _of_groups(groups: list[Record]) -> dict[str, pd.DataFrame]:
    copulas, estimates = [], []
    for group in groups:
        for rank, fit in enumerate(group["fits"], start=1):
            key, test = (_name(group), fit["copula"]), fit.get("test", {})
            copulas.append((*key, rank, *(fit[name] for name in _COPULA), *map(test.get, _VERDICT)))
            estimates += [
                (*key, name, *estimate.values()) for name, estimate in fit["parameters"].items()
            ]
    return {
        "copulas": pd.DataFrame(copulas, columns=["group", "copula", "rank", *_COPULA, *_VERDICT]),
        "copula-parameters": pd.DataFrame(
            estimates, columns=["group", "copula", "parameter", "value", "error"]
        ),
    }


def _events(content: Record) -> pd.DataFrame:
    gaps = [(g["asset"], g["kind"], f"{g['date']}: {g['detail']}") for g in content["gaps"]]
    subjects = [
        *((record["asset"], record) for record in content["assets"]),
        *((_name(group), group) for group in content["groups"]),
        *((record["model"], record) for record in (*content["joint"], *content["risks"])),
        *((record["experiment"], record) for record in content["horizons"]),
    ]
    rows = [(subject, *event) for subject, record in subjects for event in record["events"]]
    return pd.DataFrame([*gaps, *rows], columns=["asset", "kind", "detail"])


def _name(group: Record) -> str:
    return " & ".join(group["assets"])
