"""Compiling the optimiser on a new machine, while the server starts and the first fits compile."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """In a process forked like a worker. The workers find its work in numba's cache."""
    process = multiprocessing.get_context("forkserver").Process(target=_compile, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def _compile() -> None:
    import numpy as np

    from tailcast.models import optimize
    from tailcast.models.strategies.solvers import simplex

    kernel: Any = simplex.dual_simplex
    cache = kernel.stats.cache_path
    if cache and not any(Path(cache).glob("simplex.dual_simplex-*.nbi")):
        optimize(np.random.default_rng(0).normal(0, 0.01, (128, 2)), "min-risk")
