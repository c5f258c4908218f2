"""What the richer copulas cost beside the t copula and the main study's model."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyvinecopulib as pv
from scipy import special

from benchmarks.findings import Finding, slowdown, timed
from tailcast.models import copula
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.ranks import rank_logits
from tailcast.models.study import Study


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    samples = [returns.values[first : first + 1000, :6] for first in (0, 600, 1200)]
    ranks = [special.expit(rank_logits(sample)) for sample in samples]
    skewed, plain = (
        _mean([partial(copula(name).fit, u) for u in ranks]) for name in ("skew-t", "t")
    )
    yield slowdown("Skew-t copula fit against t, 1,000 x 6", skewed, plain, most=50)

    est = copula("est").at(2, rho=0.6, nu=5, lam1=-1, lam2=-0.5, tau=0.5)
    pairs = (est, copula("t").at(2, rho=0.6, nu=5))
    skewed, plain = (
        _mean([partial(law.sample, 10_000, seed) for seed in range(5)]) for law in pairs
    )
    yield slowdown("10,000 draws of an EST pair against a t pair", skewed, plain, most=30)

    u = special.expit(rank_logits(returns.values[:, :3]))
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.student])
    yield slowdown(
        f"EST vine fit against pyvinecopulib's t vine, {len(u):,} x 3",
        _mean([partial(copula("vine", families=["est"]).fit, u)]),
        _mean([partial(pv.Vinecop.from_data, u, controls=controls)] * 3),
        most=100,
    )

    models = {"gjr": {"volatility": "gjr", "marginal": "t", "copula": "t"}}
    recipes = (Study.parse({"models": models}).recipe("gjr"), study.recipe("hr"))
    windows = [returns.window(500, stop) for stop in returns.stops(500, 200)]
    skewed, plain = (_mean([partial(recipe.refit, w) for w in windows]) for recipe in recipes)
    yield slowdown("A GJR and t-copula window against skew-t and Clayton", skewed, plain, most=4)


def _mean(calls: list[Callable[[], object]]) -> float:
    return float(np.mean([timed(call)[0] for call in calls]))
