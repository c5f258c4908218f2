"""One asset's whole sample under every candidate model, as plain data."""

import contextlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailcast.models.diagnostics import distribution
from tailcast.models.diagnostics.battery import DIAGNOSTICS, Evidence, run_diagnostics
from tailcast.models.errors import FitError
from tailcast.models.events import Event
from tailcast.models.joint.composed import ComposedModel
from tailcast.models.marginals import Marginal, marginal
from tailcast.models.market.flaws import find_flaws
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.likelihood import Likelihood
from tailcast.models.study import Study
from tailcast.models.volatility import Constant, Volatility, VolatilityFit

_PLOTTED_POINTS = 150
_LEVEL = 0.99


@dataclass(frozen=True)
class Candidate:
    volatility: Volatility
    marginal: Marginal


def candidates(study: Study, asset: str) -> list[Candidate]:
    """List the pairs of filter and marginal to fit to an asset, without repeats.

    They are each marginal alone, each filter with each kind of innovations, and the study's models.
    """
    asked = study.analysis
    listed = [Candidate(Constant(), family) for family in asked.marginals]
    listed += [Candidate(v, family) for v in asked.volatility for family in asked.innovations]
    listed += [
        Candidate(model.volatility, model.marginal_by_asset.get(asset, model.marginal))
        for model in study.models.values()
        if isinstance(model, ComposedModel)
    ]
    return [candidate for index, candidate in enumerate(listed) if candidate not in listed[:index]]


def analyse_asset(
    study: Study, asset: str, simple_returns: Floats, bars: Floats | None = None
) -> tuple[dict[str, Any], Floats | None]:
    """Return an asset's statistics, its fits ranked by the study's criterion, and plot points.

    Also gives the logits of the best fit's residuals, unless the prices are stale.
    """
    x = np.log1p(simple_returns) if study.data.returns == "log" else simple_returns
    events = find_flaws(simple_returns[:, None], [asset])
    fits: list[tuple[Candidate, VolatilityFit]] = []
    for candidate in candidates(study, asset):
        name = f"{candidate.volatility.label} with {candidate.marginal.label}"
        try:
            fit = candidate.volatility.fit_with_bars(x, candidate.marginal, bars)
            fits.append((candidate, fit))
            events += [Event(event.kind, f"{name}: {event.detail}", asset) for event in fit.events]
        except FitError as error:
            events.append(Event("fit-failed", f"{name}: {error}; left it out", asset))
    # AR lags use up the first rows, so likelihoods are compared on the rows that all fits share.
    rows = min((fit.observations for _, fit in fits), default=x.size)
    ranked = sorted(
        ((_record(candidate, fit, x, rows, study), fit) for candidate, fit in fits),
        key=lambda pair: pair[0][study.analysis.criterion],
    )
    plotted = [pair for pair in ranked if pair[0]["filtered"]][:1]
    plotted += [pair for pair in ranked if not pair[0]["filtered"]][:1]
    plotted += [p for p in ranked if (p[0]["filtered"], p[0]["marginal"]) == (False, "normal")]
    for record, fit in plotted:
        record["plots"] = _plots(fit)
    logit = None
    if ranked and np.unique(x).size > x.size / 10:
        best = ranked[0][1]
        logit = best.innovations.distribution.sample_logits(best.residuals)
    return {
        "asset": asset,
        "statistics": distribution.describe(x),
        "tests": _tests_of_returns(x, study.seed),
        "fits": [record for record, _ in ranked],
        "events": [[event.kind, event.detail] for event in events],
    }, logit


def _tests_of_returns(x: Floats, seed: int) -> dict[str, Any]:
    verdicts = run_diagnostics(Evidence(x, x, None, 0, np.random.default_rng(seed)))
    with contextlib.suppress(FitError):  # reported among the fits
        verdicts["skewness"] = distribution.skewness_ratio(x, marginal("gh-skew-t"))
    return plain({name: verdict._asdict() for name, verdict in verdicts.items()})


def _record(
    candidate: Candidate, fit: VolatilityFit, x: Floats, rows: int, study: Study
) -> dict[str, Any]:
    law = fit.innovations.distribution
    pointwise = law.logpdf(fit.residuals) - np.log(fit.volatility)
    shared = Likelihood(
        loglik=float(pointwise[-rows:].sum()), observations=rows, estimated=fit.estimated
    )
    arma = fit.filter.arma if fit.filter else 0
    evidence = Evidence(x, fit.residuals, law, arma, np.random.default_rng(study.seed))
    verdicts = run_diagnostics(evidence, [name for name in DIAGNOSTICS if name != "adf"])
    distances = distribution.anderson_darling_distances(fit.residuals, law)
    return plain(
        {
            "volatility": candidate.volatility.label,
            "marginal": candidate.marginal.label,
            "filtered": fit.filter is not None,
            "loglik": shared.loglik,
            "estimated": fit.estimated,
            "aic": shared.aic,
            "bic": shared.bic,
            **_next_risk(fit, in_logs=study.data.returns == "log"),
            "ad_mean": float(distances.mean()),
            "ad_max": float(distances.max()),
            "parameters": fit.summary,
            "tests": {name: verdict._asdict() for name, verdict in verdicts.items()},
        }
    )


def _next_risk(fit: VolatilityFit, in_logs: bool) -> dict[str, float]:
    """Return the next 99% VaR and ES as losses of simple returns, like those of a backtest."""
    if not in_logs:
        return {"var_99": fit.value_at_risk(_LEVEL), "es_99": fit.expected_shortfall(_LEVEL)}
    # Such a loss is at most 1, so the midpoint rule serves; the cube gathers points in the tail.
    v = (np.arange(400) + 0.5) / 400
    tail = fit.next_mean + fit.next_volatility * fit.innovations.ppf((1 - _LEVEL) * v**3)
    es = float(np.average(-np.expm1(tail), weights=v * v))
    return {"var_99": float(-np.expm1(-fit.value_at_risk(_LEVEL))), "es_99": es}


def _plots(fit: VolatilityFit) -> dict[str, list[list[float]]]:
    """Return the points of the QQ and tail plots: all extremes, and fewer near the centre."""
    law, z = fit.innovations.distribution, fit.residuals

    def thinned(size: int) -> Indices:
        return np.unique(np.geomspace(1, size, _PLOTTED_POINTS // 2).astype(np.intp) - 1)

    half = thinned(z.size // 2)
    plots = {"qq": np.array(distribution.qq_points(z, law))[:, np.union1d(half, z.size - 1 - half)]}
    for side in ("lower", "upper"):
        points = np.array(distribution.log_tail_points(z, law, upper=side == "upper"))
        plots[side] = points[:, thinned(points.shape[1])]
    return {name: points.tolist() for name, points in plots.items()}


def plain(record: dict[str, Any]) -> dict[str, Any]:
    """Return the record as plain JSON data, with None for infinity and NaN, which JSON lacks."""
    return dict(json.loads(json.dumps(record), parse_constant=lambda _: None))
