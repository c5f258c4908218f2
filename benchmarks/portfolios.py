"""Minimum-CVaR portfolios against skfolio, which `make bench` installs apart."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.findings import Finding, speedup, timed
from benchmarks.runs import scratch
from tailcast.models import optimize
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import measure as risk_of
from tailcast.models.study import Study
from tailcast.storage.inputs.study_file import load_study

_PYTHON = Path(sys.prefix) / "peers" / "bin" / "python"
_WINDOW, _STEP, _SAMPLED = 500, 10, 8


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    window = returns.window(_WINDOW, len(returns.dates))
    many = (
        load_study(study, {"scenarios": 100_000}).recipe("hr").refit(window).scenarios.astype(float)
    )
    # Three factors and heavy tails, with correlations like those of stocks.
    rng = np.random.default_rng(0)
    loadings = rng.normal(np.array([[0.7], [0], [0]]), 0.25, (3, 100))
    wide = 0.01 * (rng.standard_t(4, (10_000, 3)) @ loadings + rng.standard_t(4, (10_000, 100)))
    for scenarios, target in ((many[:10_000], 40), (many, 20), (wide, 20)):
        optimize(scenarios[:500])
        our_seconds, best = min(
            (timed(partial(optimize, scenarios)) for _ in range(3)), key=lambda t: t[0]
        )
        skfolio_seconds, weights = with_skfolio("given", scenarios)
        gap = risk_of(scenarios, np.array(weights), "cvar", 0.95) / best.risk - 1
        subject = "Min-CVaR against skfolio, {:,} x {}".format(*scenarios.shape)
        yield speedup(
            subject,
            our_seconds,
            skfolio_seconds,
            target,
            abs(gap) < 1e-5,
            f"CVaR within {abs(gap):.0e}",
        )
    yield _walk_forward(study, returns)


def _walk_forward(study: Study, returns: Returns) -> Finding:
    """Time a walk-forward minimum-CVaR run on vine scenarios against skfolio's.

    The vine has skfolio's own defaults, but for t marginals: four trees, chosen by AIC and fitted
    by tau.
    """
    families = ["independence", "gaussian", "t", "clayton", "gumbel", "joe"]
    vine = {
        "family": "vine",
        "trees": 4,
        "criterion": "aic",
        "method": "kendall",
        "families": families,
    }
    walk = {
        "data": {"prices": study.data.prices[0]},
        "windows": _WINDOW,
        "rebalance": _STEP,
        "scenarios": 10_000,
        "models": {"vine": {"marginal": "t", "copula": vine}},
        "strategies": {"safest": {"model": "vine", "objective": "min-risk"}},
    }
    with scratch() as runs:
        usage, run = runs.run(walk), runs.latest()
        stops = returns.stops(_WINDOW, _STEP)
        picked = ((np.arange(_SAMPLED) + 0.5) * len(stops) / _SAMPLED).astype(int)
        seconds, weights = with_skfolio(
            "vine", np.array([returns.window(_WINDOW, stops[i]).returns for i in picked])
        )
        cubes = run.scenarios("vine", _WINDOW)[picked].to_numpy().astype(float)
        least = run.results["promised_risk"].squeeze().to_numpy()[picked]
    skfolio_risks = [
        risk_of(cube, np.array(w), "cvar", 0.95) for cube, w in zip(cubes, weights, strict=True)
    ]
    gap = float(np.mean(skfolio_risks / least)) - 1
    evidence = (
        f"ours is a whole run with start-up, and skfolio's is scaled up from {_SAMPLED} of "
        f"{len(stops)} windows; on our scenarios its portfolios have {gap:.1%} more CVaR than ours"
    )
    subject = "Walk-forward min-CVaR on 10,000 vine scenarios against skfolio"
    return speedup(subject, usage.cpu, seconds * len(stops) / _SAMPLED, 8, gap < 0.05, evidence)


def with_skfolio(job: str, values: Floats, *rows: int) -> tuple[float, Any]:
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "values.npy"), values)
        script = Path(__file__).with_name("skfolio_side.py")
        call = [str(_PYTHON), "-P", str(script), job, str(path), *map(str, rows)]
        seconds, weights = json.loads(subprocess.check_output(call, env=env))
    return seconds, weights
