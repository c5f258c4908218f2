"""A run of 160 assets over 25 years, from the us_wide.csv.gz beside the benchmark's prices."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.findings import Finding, fact, speedup
from benchmarks.replay import WORKERS, waiting_cluster
from benchmarks.runs import (
    Runs,
    cpu_by_role,
    environment,
    prefect_home,
    scratch,
    start_up,
    usage_of,
)
from tailcast.models.market.returns import Returns
from tailcast.models.study import Study

_SERIAL = ("driver", "server", "scheduler")


def large_study(prices: Path) -> dict[str, Any]:
    assets = pd.read_csv(prices, nrows=0).columns[1:161].tolist()
    return {
        "data": {"prices": str(prices), "assets": assets},
        "windows": 500,
        "rebalance": 5,
        "scenarios": 4096,
        "keep": "latest",
        "models": {"m": {"volatility": "gjr", "marginal": "t", "copula": "t"}},
        "strategies": {"safest": {"model": "m", "objective": "min-risk"}},
        "exceedance": {"levels": [0.95, 0.99]},
    }


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    path = Path(study.data.prices[0]).with_name("us_wide.csv.gz")
    if not path.exists():
        print(f"160 assets over 25 years: not measured, as there is no {path}")
        return
    start_up(2)  # compiles the kernels, which the roles below must not count
    with scratch() as runs:
        with cpu_by_role() as cpu:
            usage = runs.run(large_study(path), workers=2)
        run = runs.latest()
        detail = (
            f"{run.work['windows']:,} windows in {usage.wall / 60:.1f} minutes on two workers, "
            f"{usage.cpu / 60:.1f} of CPU; {runs.disk / 1e6:,.0f} MB stored with keep: latest; a "
            f"report of {run.report().stat().st_size / 1e6:.1f} MB; "
            f"events {run.events['kind'].value_counts().to_dict()}"
        )
        figure, fits = f"{usage.memory / 1e6:,.0f} MB", usage.memory < 2e9
        yield Finding("160 assets over 25 years, largest process", figure, "2,000 MB", fits, detail)
        serial = sum(cpu[role] for role in _SERIAL)
        yield fact("Its serial CPU", f"{serial / usage.cpu:.1%}", _by_role(cpu))
        yield from scale_out(runs, _window_seconds(runs, cpu["workers"]), usage.wall)


def scale_out(runs: Runs, seconds: list[float], two_workers: float) -> Iterator[Finding]:
    """Estimate the speed-up of `WORKERS` workers over two, and then measure it by a replay.

    Driver, server and scheduler each have a core, so the busiest of them adds to the work.
    """
    with waiting_cluster(runs.store, seconds) as driver, cpu_by_role() as cpu:
        replayed, _ = usage_of(driver, environment(prefect_home()))
    closing_tasks = _tasks(runs.latest().id, batches=False)
    begun = min(pd.Timestamp(start) for _, start, _ in closing_tasks)
    last_pass = (max(pd.Timestamp(end) for _, _, end in closing_tasks) - begun).total_seconds()
    estimate = max(cpu[role] for role in _SERIAL) + sum(seconds) / WORKERS + last_pass
    subject = f"{WORKERS} workers against two"
    evidence = f"{sum(seconds) / WORKERS:.1f} s of work each; {_by_role(cpu)}"
    yield speedup(f"{subject}, estimated", estimate, two_workers, 30, True, evidence)
    tasks = len(_tasks(runs.latest().id))
    evidence = f"{tasks} tasks that wait as long as their windows took"
    yield speedup(f"{subject}, replayed", replayed.wall, two_workers, 30, tasks > 0, evidence)


def _by_role(cpu: dict[str, float]) -> str:
    return ", ".join(f"{role} {cpu[role]:.1f} s" for role in _SERIAL)


def _window_seconds(runs: Runs, total: float) -> list[float]:
    """Share the workers' `total` CPU time among the windows, by their tasks' durations."""
    run = runs.latest()
    seconds = pd.Series(0.0, run.results.indexes["refit"])
    for name, start, end in _tasks(run.id):
        dates = slice(*re.findall(r"\d{4}-\d\d-\d\d", name))
        seconds[dates] += (pd.Timestamp(end) - pd.Timestamp(start)).total_seconds() / len(
            seconds[dates]
        )
    return list(np.array(seconds) * total / seconds.sum())


def _tasks(run: str, batches: bool = True) -> list[tuple[str, str, str]]:
    """List the name, start and end of the completed batches, or of the tasks that follow them."""
    query = """select t.name, t.start_time, t.end_time from task_run t join flow_run f
        on f.id = t.flow_run_id where f.name = ? and t.state_type = 'COMPLETED'
        and (t.name like '%, window %') = ?"""
    with closing(sqlite3.connect(prefect_home() / "prefect.db")) as database:
        return database.execute(query, [run, batches]).fetchall()
