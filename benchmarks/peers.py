"""Univariate fits against arch and scipy.stats."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from arch import arch_model
from scipy import stats

from benchmarks.findings import Finding, likelihood_range, speedup, timed
from benchmarks.runs import scratch
from tailcast.models import marginal, volatility
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.study import Study

_QUANTILES = 10_000
_SAMPLED_QUANTILES = 100


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    # In percent, which both peers need to converge.
    windows = [100 * returns.window(500, stop).returns for stop in returns.stops(500, 130)]
    samples = [column.copy() for window in windows for column in window.T]
    with warnings.catch_warnings(action="ignore"):
        yield _gjr(samples)
        yield from _daily_var(study, returns)
        for name, rival in (("nig", stats.norminvgauss), ("gh", stats.genhyperbolic)):
            yield _hyperbolic(name, rival, samples[:: len(samples) // 4])


def _gjr(samples: list[Floats]) -> Finding:
    spec, family = volatility("gjr", mean="ar"), marginal("t", nu_bounds=(2.05, 500))  # arch's

    def with_arch(x: Floats) -> float:
        model = arch_model(x, mean="ar", lags=1, o=1, dist="t", rescale=False)
        return float(model.fit(disp="off", show_warning=False).loglikelihood)

    with_arch(samples[0])
    our_total, arch_total, gains = 0.0, 0.0, []
    for x in samples:
        our_seconds, fit = timed(partial(spec.fit, x, family))
        arch_seconds, loglik = timed(partial(with_arch, x))
        our_total, arch_total = our_total + our_seconds, arch_total + arch_seconds
        gains.append(fit.loglik - loglik)
    evidence = f"{len(samples)} samples, " + likelihood_range(gains, "arch")
    count = len(samples)
    return speedup(
        "AR(1)-GJR-t, 500 days",
        our_total / count,
        arch_total / count,
        4,
        min(gains) > -1e-6,
        evidence,
    )


def _daily_var(study: Study, returns: Returns) -> Iterator[Finding]:
    """Time one asset's VaR, refitted on every day, against arch: as a loop and as a whole run."""
    x, family = 100 * returns.values[:, 0], marginal("t", nu_bounds=(2.05, 500))
    spec, stops = volatility("gjr"), range(500, len(x))

    def with_arch(window: Floats) -> float:
        fit = arch_model(window, o=1, dist="t", rescale=False).fit(disp="off", show_warning=False)
        forecast, law = fit.forecast(horizon=1), fit.model.distribution
        quantile = np.asarray(law.ppf(0.01, [fit.params["nu"]])).item()
        return float(-forecast.mean.iloc[-1, 0] - quantile * np.sqrt(forecast.variance.iloc[-1, 0]))

    our_total, arch_total, gaps = 0.0, 0.0, []
    for stop in stops[::4]:
        window = x[stop - 500 : stop]
        our_seconds, var = timed(lambda w=window: spec.fit(w, family).value_at_risk(0.99))  # type: ignore[misc]
        arch_seconds, rival = timed(partial(with_arch, window))
        our_total, arch_total = our_total + our_seconds, arch_total + arch_seconds
        gaps.append(abs(var / rival - 1))
    evidence = f"{len(gaps)} of {len(stops)} days; VaR within {np.median(gaps):.0e} at the median"
    scale = len(stops) / len(gaps)
    agree = bool(np.median(gaps) < 1e-3)
    yield speedup(
        "Daily GJR-t VaR, as a loop", our_total * scale, arch_total * scale, 8, agree, evidence
    )

    model = {"volatility": "gjr", "marginal": family.model_dump(mode="json"), "copula": "gaussian"}
    whole = {
        "data": {"prices": study.data.prices[0], "assets": returns.assets[:1]},
        "windows": 500,
        "rebalance": 1,
        "scenarios": 4096,
        "models": {"gjr": model},
        "exceedance": {"levels": [0.99], "assets": "all"},
    }
    with scratch() as runs:
        usage = runs.run(whole)
        stored = runs.latest().results["value_at_risk"].squeeze().to_numpy()[-1]
        gap = abs(100 * stored / with_arch(x[-501:-1]) - 1)
        spent = usage.cpu - runs.start_up.cpu
    evidence = f"scenarios, zarr, tests and report, less start-up; last VaR within {gap:.0e}"
    yield speedup("Daily GJR-t VaR, as a run", spent, arch_total * scale, 8, gap < 0.02, evidence)


def _hyperbolic(name: str, rival: Any, samples: list[Floats]) -> Finding:
    p = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    share = _QUANTILES // _SAMPLED_QUANTILES
    our_total, scipy_total, gains = 0.0, 0.0, []
    for x in samples:
        fitting, fit = timed(partial(marginal(name).fit, x))
        our_total += fitting + timed(partial(fit.ppf, p))[0]
        fitting, params = timed(partial(rival.fit, x))
        scipy_total += (
            fitting + share * timed(partial(rival.ppf, p[share // 2 :: share], *params))[0]
        )
        gains.append(fit.loglik - rival.logpdf(x, *params).sum())
    evidence = (
        f"{len(samples)} samples, SciPy's quantiles scaled up from {_SAMPLED_QUANTILES}, "
        + likelihood_range(gains, "SciPy")
    )
    subject, count = f"{name.upper()} fit and {_QUANTILES:,} quantiles", len(samples)
    return speedup(
        subject, our_total / count, scipy_total / count, 50, min(gains) > -1e-6, evidence
    )
