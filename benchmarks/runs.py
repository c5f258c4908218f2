"""Whole runs in processes of their own, with the CPU and memory of all that they start."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import tailcast
from tailcast.models.study import Study
from tailcast.storage.store.records.provenance import describe

_SCRIPT = """
import json, sys, tailcast
tailcast.run(sys.argv[1], **json.loads(sys.argv[2]))
"""
"""For the options that the command lacks."""
# A process starts with its parent's peak memory as its own, so a small parent stands in between.
# Every process of a run waits for its children, so this usage covers them all.
_METER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as reading:
    print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=reading)
sys.exit(status != 0)
"""
_ROLES = {
    "server_process": "server",
    "cluster_process": "scheduler",
    "replay scheduler": "scheduler",
    "multiprocessing": "workers",
    "replay workers": "workers",
}
"""A process's role in a run, keyed by a part of its command line."""
SMALLEST: dict[str, Any] = {
    "data": {
        "prices": str(resources.files("tailcast.data") / "sample_us16.csv"),
        "assets": ["AAPL", "BAC"],
        "end": "2001-06-01",
    },
    "windows": 60,
    "scenarios": 128,
    "models": {"m": {"marginal": "skew-t", "copula": "clayton"}},
    "strategies": {"s": {"model": "m", "objective": "min-risk"}},
}


class Usage(NamedTuple):
    """CPU seconds of all processes, seconds on the clock, and the largest process's peak bytes."""

    cpu: float
    wall: float
    memory: float


class Runs:
    """A runner that measures studies, all of which write to one store."""

    def __init__(self, store: Path) -> None:
        self.store = store

    @property
    def start_up(self) -> Usage:
        """The usage of a study of one window, on one worker."""
        return start_up(1)

    @property
    def disk(self) -> int:
        return sum(path.stat().st_size for path in self.store.rglob("*") if path.is_file())

    def run(self, study: Study | dict[str, Any], workers: int = 1, **options: Any) -> Usage:
        start_up(workers)
        return _measured(
            describe(study) if isinstance(study, Study) else study, self.store, workers, **options
        )

    def latest(self) -> "tailcast.Run":
        return tailcast.open_run(store=self.store)


@contextmanager
def scratch() -> Iterator[Runs]:
    with tempfile.TemporaryDirectory() as folder:
        yield Runs(Path(folder))


@cache
def start_up(workers: int) -> Usage:
    """Measure the smallest study twice, and return the lesser usage.

    The very first run also compiles kernels and makes Prefect's database.
    """
    usages = []
    for _ in range(2):
        with scratch() as runs:
            usages.append(_measured(SMALLEST, runs.store, workers))
    return min(usages)


@cache
def _prefect_home() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def prefect_home() -> Path:
    return Path(_prefect_home().name)


def run_command(study: Path, store: Path, *options: str) -> list[str]:
    """Return the command line of `tailcast run`."""
    return [sys.executable, "-P", "-m", "tailcast", "run", str(study), f"--store={store}", *options]


def _measured(study: dict[str, Any], store: Path, workers: int, **options: Any) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "study.yaml")).write_text(json.dumps(study))
        call = run_command(file, store, f"--workers={workers}")
        if options:
            keys = {"store": str(store), "workers": workers, **options}
            call = [sys.executable, "-P", "-c", _SCRIPT, str(file), json.dumps(keys)]
        return usage_of(call, environment(prefect_home()))[0]


@contextmanager
def cpu_by_role() -> Iterator[dict[str, float]]:
    """Total the CPU seconds that child processes use inside the block, by their role in a run.

    The yielded dictionary is filled when the block is left.
    """
    totals, done = dict.fromkeys((*_ROLES.values(), "driver"), 0.0), threading.Event()

    before = _used()
    seen = dict(before)

    def watch() -> None:
        while not done.wait(0.2):
            seen.update(_used())

    with ThreadPoolExecutor(1) as pool:
        pool.submit(watch)
        try:
            yield totals
        finally:
            done.set()
    for pid, (role, seconds) in seen.items():
        totals[role] += seconds - before.get(pid, (role, 0.0))[1]


def _used() -> dict[int, tuple[str, float]]:
    found = {}
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if call := " ".join(process.cmdline()):
                role = next((role for mark, role in _ROLES.items() if mark in call), "driver")
                found[process.pid] = role, sum(process.cpu_times()[:2])
    return found


def environment(home: Path) -> dict[str, str]:
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return {**env, "PREFECT_HOME": str(home)}


def usage_of(call: list[str], env: dict[str, str]) -> tuple[Usage, str]:
    """Run a command, and return its usage and what it printed."""
    with tempfile.NamedTemporaryFile("r") as reading, tempfile.TemporaryFile("w+") as log:
        metered = [sys.executable, "-I", "-S", "-c", _METER, reading.name, *call]
        start = time.monotonic()
        done = subprocess.run(metered, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wall = time.monotonic() - start
        log.seek(0)
        output = log.read()
        if done.returncode:
            raise RuntimeError(f"the study failed:\n{output}")
        cpu, peak = map(float, reading.read().split())
    return Usage(cpu, wall, peak * (1 if sys.platform == "darwin" else 1024)), output
