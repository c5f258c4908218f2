"""The tuned CVaR solver against the textbook linear programme in cvxpy with Clarabel."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.findings import Finding, speedup, timed
from benchmarks.plain import Programme
from tailcast.models import efficient_frontier, optimize
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.study import Study

_WINDOWS = 2
_POINTS = 10


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    stops = np.linspace(500, len(returns.dates), _WINDOWS).astype(int)
    windows = [returns.window(500, stop) for stop in stops]
    cubes = [study.recipe("hr").refit(window).scenarios.astype(np.float64) for window in windows]
    means = [window.returns.mean(axis=0) for window in windows]
    shape = "{:,} x {}".format(*cubes[0].shape)
    _frontier(cubes[0][:500], means[0], True)  # loads the compiled kernel and cvxpy
    tuned, plain, gaps = zip(*map(_constrained, cubes, means), strict=True)
    yield speedup(
        f"{_POINTS}-point frontier, {shape}, with bounds, groups and leverage",
        float(np.mean(tuned)),
        float(np.mean(plain)),
        target=15,
        agree=max(gaps) < 1e-5,
        evidence=f"{_WINDOWS} windows, CVaR within {max(gaps):.0e} relative",
    )
    for title, compare in (("Min-CVaR", _min_risk), (f"{_POINTS}-point frontier", _frontier)):
        for long_only in (True, False):
            tuned, plain, gaps = zip(
                *(compare(cube, mean, long_only) for cube, mean in zip(cubes, means, strict=True)),
                strict=True,
            )
            yield speedup(
                f"{title}, {shape}, {'long only' if long_only else 'free short sales'}",
                float(np.mean(tuned)),
                float(np.mean(plain)),
                target=25,
                agree=max(gaps) < 1e-5,
                evidence=f"{_WINDOWS} windows, CVaR within {max(gaps):.0e} relative",
            )


def _min_risk(cube: Floats, mean: Floats, long_only: bool) -> tuple[float, float, float]:
    tuned, best = timed(partial(optimize, cube, bounds=(0, 1) if long_only else None))
    plain, (risk, _) = timed(lambda: Programme(cube, mean, 0.95, long_only).least_risk())
    return tuned, plain, abs(best.risk / risk - 1)


def _frontier(cube: Floats, mean: Floats, long_only: bool) -> tuple[float, float, float]:
    bounds = (0, 1) if long_only else None
    tuned, found = timed(partial(efficient_frontier, cube, _POINTS, bounds=bounds, mean=mean))
    targets = [None, *found.mean[1:]]

    def textbook() -> list[float]:
        programme = Programme(cube, mean, 0.95, long_only)
        return [programme.least_risk(target)[0] for target in targets]

    plain, risks = timed(textbook)
    return tuned, plain, float(np.abs(found.risk / risks - 1).max())


def _constrained(cube: Floats, mean: Floats) -> tuple[float, float, float]:
    groups = [(part.tolist(), 0.1, 0.4) for part in np.array_split(np.arange(mean.size), 4)]
    limits: dict[str, Any] = {"bounds": (-0.25, 0.25), "groups": groups, "leverage": 1.6}
    tuned, found = timed(partial(efficient_frontier, cube, _POINTS, mean=mean, **limits))

    def textbook() -> list[float]:
        programme = Programme(cube, mean, 0.95, long_only=False)
        programme.restrict(groups, box=0.25, gross=1.6)
        # The last target is the highest return of all, which leaves Clarabel no interior.
        return [programme.least_risk(target)[0] for target in (None, *found.mean[1:] - 1e-12)]

    plain, risks = timed(textbook)
    return tuned, plain, float(np.abs(found.risk / risks - 1)[:-1].max())
