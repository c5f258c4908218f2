"""The whole study from the command line, against a plain loop over a sample of its windows."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import tailcast
from benchmarks.findings import Finding, speedup, timed
from benchmarks.plain import study_window
from tailcast.models.returns import Returns
from tailcast.models.study import Study

FILE = Path(__file__).parent.parent / "studies" / "clayton-cvar.yaml"
_SAMPLED = 4


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    assert study.frontier and study.exceedance
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch) / "store"
        cpu, wall, memory = _run_from_scratch(study, store)
        disk = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
        thetas = tailcast.open_run(store=store).results["shared_parameters"]
    work = (study.scenarios, study.frontier.points, study.exceedance.levels, study.rebalance)
    plain, gap, windows = 0.0, 0.0, 0
    for length in study.windows:
        stops = returns.stops(length, study.rebalance)
        windows += len(stops)
        for index in ((np.arange(_SAMPLED) + 0.5) * len(stops) / _SAMPLED).astype(int):
            window = returns.window(length, stops[index])
            seconds, theirs = timed(partial(study_window, window.returns, *work))
            plain += seconds * len(stops) / _SAMPLED
            ours = thetas.sel(window=length, refit=window.end, shared_parameter="copula.theta")
            gap = max(gap, *(abs(float(ours.sel(model=m)) - theirs[m]) for m in theirs))
    yield speedup(
        "The full study, with start-up, Prefect, Dask, zarr and the report",
        cpu,
        plain,
        target=25,
        agree=gap < 0.002,
        evidence=(
            f"the plain loop is scaled up from {_SAMPLED * len(study.windows)} of {windows} "
            f"windows; theta within {gap:.0e}"
        ),
    )
    detail = f"one worker, {wall:.0f} s on the clock, {disk / 1e6:,.0f} MB stored"
    yield Finding("Largest process", f"{memory / 1e6:.0f} MB", "1,000 MB", memory < 1e9, detail)


def _run_from_scratch(study: Study, store: Path) -> tuple[float, float, float]:
    """CPU seconds of all processes, seconds on the clock, and the largest process's peak bytes."""
    command = [sys.executable, "-m", "tailcast", "run", str(FILE), "--store", str(store)]
    command += ["--workers", "1", "--set", f"data.prices={study.data.prices[0]}"]
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    env["PREFECT_HOME"] = str(store.parent / "prefect")
    start = time.monotonic()
    with (store.parent / "log").open("w+") as log:
        process = subprocess.Popen(command, env=env, stdout=log, stderr=log)
        # Every process of a run waits for its children, so this usage covers them all.
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            raise RuntimeError(f"the study failed:\n{log.read()}")
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, time.monotonic() - start, memory
