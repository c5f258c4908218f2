"""The starter study's `safest` beside what managers use, in a whole run for each universe."""

import tempfile
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tailcast
from benchmarks.findings import Finding, at_most
from benchmarks.portfolios import with_skfolio
from benchmarks.scoreboard.scores import markdown
from benchmarks.scoreboard.universes import UNIVERSES, Universe, data_folder
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import measure as risk_of
from tailcast.models.study import Study
from tailcast.storage.inputs.study_file import load_study

WINDOW, REBALANCE, COSTS, LEVEL = 500, 5, 0.001, 0.95
BASE = "Ledoit-Wolf"
PEERS = (BASE, "historical CVaR", "HRP")
"""The rival strategies. skfolio chooses their weights, and a run keeps the accounts."""


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    if folder := data_folder(study):
        yield from targets(play(folder, "reporting"))


def play(folder: Path, half: str) -> pd.DataFrame:
    """Score one half, and print its tables."""
    universes = [universe for universe in UNIVERSES if universe.half == half]
    found = pd.concat([_score(universe, folder) for universe in universes])
    tables = {
        f"{figure} over {BASE}'s": _over_base(found, figure) for figure in ("cvar", "turnover")
    }
    tables["return a year"] = by_universe(found, "cagr")
    tables["L1 distance between two seeds"] = by_universe(found, "seeds")
    print_tables(tables, half)
    return found


def targets(reported: pd.DataFrame) -> Iterator[Finding]:
    risk, traded = (_over_base(reported, figure)["safest"] for figure in ("cvar", "turnover"))
    seeds = by_universe(reported, "seeds")["safest"]
    yield at_most(f"safest's CVaR over {BASE}'s", risk.mean(), 0.985, "the mean of the universes")
    yield at_most("The same at worst", risk.max(), 1.005, f"on {risk.idxmax()}")
    yield at_most(f"Its turnover over {BASE}'s", traded.max(), 1.5, f"on {traded.idxmax()}")
    yield at_most("Its weights under two seeds, in L1", seeds.max(), 0.1, "the largest mean")


def print_tables(tables: dict[str, pd.DataFrame], half: str) -> None:
    for title, table in tables.items():
        shown = pd.concat([table, table.mean().to_frame("mean").T])
        print(f"The {half} half: {title}\n\n{markdown(shown)}\n", flush=True)


def _score(universe: Universe, folder: Path) -> pd.DataFrame:
    returns = universe.read(folder)
    with tempfile.TemporaryDirectory() as store:
        study = _study(returns, Path(store))
        results = tailcast.run(study, store).results.sel(window=WINDOW)
        seeded = {name: study["strategies"][name] for name in ("safest", "CVaR with costs")}
        other = tailcast.run({**study, "seed": 1, "strategies": seeded}, store).results
        moved = abs(results["weights"] - other["weights"].sel(window=WINDOW)).sum("asset")
        table = results["performance"].sel(metric=["turnover", "cagr"]).to_pandas()
        table["seeds"] = moved.mean("refit").to_series()
        earned = pd.DataFrame(results["returns"].to_pandas()).T.dropna()
    table["cvar"] = earned.apply(realized_cvar)
    return pd.DataFrame(table.rename_axis("entrant").reset_index().assign(universe=universe.name))


def _study(returns: Returns, scratch: Path) -> dict[str, Any]:
    # A test holds the demo's `safest` equal to the one that `tailcast init` writes.
    safest = load_study(str(resources.files("tailcast.data") / "demo.yaml")).strategies["safest"]
    strategies: dict[str, Any] = {
        "safest": safest,
        "CVaR with costs": {"model": "adaptive", "objective": "min-risk", "amortize": 3},
        "equal": {"objective": "equal-weight"},
    }
    stops = list(returns.stops(WINDOW, REBALANCE))
    ends = pd.DatetimeIndex(returns.dates[np.array(stops) - 1], name="date")
    _, chosen = with_skfolio("rivals", returns.values, WINDOW, *stops)
    for name, weights in zip(PEERS, np.array(chosen), strict=True):
        table = pd.DataFrame(weights.clip(0), ends, list(returns.assets))
        table.div(table.sum(axis=1), axis=0).to_csv(path := scratch / f"{name}.csv")
        strategies[name] = {"objective": "fixed-weights", "weights": str(path)}
    return common_keys(returns) | {"strategies": strategies}


def common_keys(returns: Returns) -> dict[str, Any]:
    given = pd.DataFrame(returns.values, pd.DatetimeIndex(returns.dates), list(returns.assets))
    return {
        "data": {"prices": given, "values": "simple-returns"},
        **{"windows": WINDOW, "rebalance": REBALANCE, "costs": COSTS, "scenarios": 2048},
        "keep": "latest",
        "cash": {"rate": 0.02, "spread": 0.005, "bounds": None},
        "models": {"adaptive": "adaptive", "history": {"joint": "historical"}},
    }


def realized_cvar(returns: Floats) -> float:
    return risk_of(np.asarray(returns)[:, None], np.ones(1), "cvar", LEVEL)


def by_universe(found: pd.DataFrame, figure: str) -> pd.DataFrame:
    return found.pivot_table(figure, "universe", "entrant", sort=False)


def _over_base(found: pd.DataFrame, figure: str) -> pd.DataFrame:
    table = by_universe(found, figure)
    return table.div(table.pop(BASE), axis=0)
