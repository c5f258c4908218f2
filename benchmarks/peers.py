"""Univariate fits against arch and scipy.stats."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from arch import arch_model
from scipy import stats

from benchmarks.findings import Finding, likelihood_range, speedup, timed
from tailcast.models import marginal, volatility
from tailcast.models.arrays import Floats
from tailcast.models.returns import Returns
from tailcast.models.study import Study

_QUANTILES = 10_000
_SAMPLED_QUANTILES = 100


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    # In percent, which both peers need to converge.
    windows = [100 * returns.window(500, stop).returns for stop in returns.stops(500, 130)]
    samples = [column.copy() for window in windows for column in window.T]
    with warnings.catch_warnings(action="ignore"):
        yield _gjr(samples)
        for name, rival in (("nig", stats.norminvgauss), ("gh", stats.genhyperbolic)):
            yield _hyperbolic(name, rival, samples[:: len(samples) // 4])


def _gjr(samples: list[Floats]) -> Finding:
    spec, family = volatility("gjr", mean="ar"), marginal("t", nu_bounds=(2.05, 500))  # arch's

    def with_arch(x: Floats) -> float:
        model = arch_model(x, mean="ar", lags=1, o=1, dist="t", rescale=False)
        return float(model.fit(disp="off", show_warning=False).loglikelihood)

    with_arch(samples[0])
    ours, theirs, gains = 0.0, 0.0, []
    for x in samples:
        our_seconds, fit = timed(partial(spec.fit, x, family))
        their_seconds, loglik = timed(partial(with_arch, x))
        ours, theirs = ours + our_seconds, theirs + their_seconds
        gains.append(fit.loglik - loglik)
    evidence = f"{len(samples)} samples, " + likelihood_range(gains, "arch")
    count = len(samples)
    return speedup(
        "AR(1)-GJR-t, 500 days", ours / count, theirs / count, 4, min(gains) > -1e-6, evidence
    )


def _hyperbolic(name: str, rival: Any, samples: list[Floats]) -> Finding:
    p = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    share = _QUANTILES // _SAMPLED_QUANTILES
    ours, theirs, gains = 0.0, 0.0, []
    for x in samples:
        fitting, fit = timed(partial(marginal(name).fit, x))
        ours += fitting + timed(partial(fit.ppf, p))[0]
        fitting, params = timed(partial(rival.fit, x))
        theirs += fitting + share * timed(partial(rival.ppf, p[share // 2 :: share], *params))[0]
        gains.append(fit.loglik - rival.logpdf(x, *params).sum())
    evidence = (
        f"{len(samples)} samples, SciPy's quantiles scaled up from {_SAMPLED_QUANTILES}, "
        + likelihood_range(gains, "SciPy")
    )
    subject, count = f"{name.upper()} fit and {_QUANTILES:,} quantiles", len(samples)
    return speedup(subject, ours / count, theirs / count, 50, min(gains) > -1e-6, evidence)
