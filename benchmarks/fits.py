"""The skew-t fit against SciPy's L-BFGS-B with finite differences."""

from collections.abc import Iterator
from functools import partial

from benchmarks.findings import Finding, likelihood_range, speedup, timed
from benchmarks.plain import fit_skew_t
from tailcast.models import marginal
from tailcast.models.market.returns import Returns
from tailcast.models.study import Study


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    skew_t = marginal("skew-t")
    for length in study.windows:
        windows = (returns.window(length, stop) for stop in returns.stops(length, 100))
        samples = [column.copy() for window in windows for column in window.returns.T]
        our_total, plain_total, gains = 0.0, 0.0, []
        for sample in samples:
            our_seconds, fit = timed(partial(skew_t.fit, sample))
            plain_seconds, (_, loglik) = timed(partial(fit_skew_t, sample))
            our_total, plain_total = our_total + our_seconds, plain_total + plain_seconds
            gains.append(fit.loglik - loglik)
        yield speedup(
            f"Skew-t fit, {length} days",
            our_total / len(samples),
            plain_total / len(samples),
            target=3,
            agree=min(gains) > -1e-8,
            evidence=f"{len(samples)} samples, " + likelihood_range(gains, "SciPy"),
        )
