"""Loading a wide panel against plain `pandas.read_csv`, and at ten times the size."""

import gzip
import multiprocessing
import resource
import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.findings import Finding, slowdown, timed
from tailcast.models.errors import PriceWarning
from tailcast.models.market.returns import Returns
from tailcast.models.study import Study
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.panel import read_panel

_REAL = "us_wide.csv.gz"
_ROWS, _ASSETS = 6289, 341
_TIMES, _MOST_GROWTH = 10, 13
"""The time and memory allowed at ten times the size: linear, with room for processor caches."""


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(study.data.prices[0]).with_name(_REAL)
        if not path.exists():
            path = _generated(Path(folder) / "generated.csv.gz")
        load_seconds = min(timed(lambda: _load(path))[0] for _ in range(5))
        plain = min(timed(lambda: pd.read_csv(path))[0] for _ in range(5))
        yield slowdown(
            f"Loading and checking {path.name}, against read_csv", load_seconds, plain, 3
        )
        exact = pd.read_csv(path, index_col=0, float_precision="round_trip").to_numpy()
        differing = int((_load(path).to_numpy() != exact).sum())
        yield Finding(
            "Prices unlike Python's float", str(differing), "0", not differing, f"of {exact.size:,}"
        )
        _, memory = _in_new_process(path)
        seconds, more_memory = _in_new_process(_widened(path, Path(folder) / "large.csv.gz"))
    yield slowdown(f"Time at {_TIMES} times the assets", seconds, load_seconds, _MOST_GROWTH)
    yield Finding(
        f"Peak memory at {_TIMES} times the assets",
        f"{more_memory / memory:.1f}x",
        f"at most {_MOST_GROWTH}x",
        more_memory <= _MOST_GROWTH * memory,
        f"{more_memory / 1e6:,.0f} MB against {memory / 1e6:,.0f} MB",
    )


def _load(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=PriceWarning):
        return read_panel(Data(prices=path)).prices


def _generated(path: Path) -> Path:
    moves = 0.012 * np.random.default_rng(0).standard_t(4, (_ROWS, _ASSETS))
    dates = pd.bdate_range("2000-01-03", periods=_ROWS, name="date")
    prices = pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), dates).add_prefix("S")
    prices.to_csv(path, float_format="%.6g")
    return path


def _widened(path: Path, copy: Path) -> Path:
    with gzip.open(path, "rt") as lines, gzip.open(copy, "wt", compresslevel=1) as wide:
        date, *names = next(lines).strip().split(",")
        print(date, *(f"{n}{i}x" for i in range(_TIMES) for n in names), sep=",", file=wide)
        for line in lines:
            date, prices = line.strip().split(",", 1)
            print(date, *[prices] * _TIMES, sep=",", file=wide)
    return copy


def _in_new_process(path: Path) -> tuple[float, int]:
    """Measure a load in a new process, since a process's peak memory never falls."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_cost, path).result()


def _cost(path: Path) -> tuple[float, int]:
    """Load the file; return the CPU seconds, and the bytes by which it raised the peak memory."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds, _ = timed(lambda: _load(path))
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return seconds, growth * (1 if sys.platform == "darwin" else 1024)
