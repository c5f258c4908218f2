"""A group of assets under every candidate copula, as plain data."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from tailcast.models.copulas import Copula, copula_from_dict
from tailcast.models.diagnostics import association
from tailcast.models.diagnostics.goodness_of_fit import bootstrap_test
from tailcast.models.errors import InputError, unknown
from tailcast.models.events import Event
from tailcast.models.joint.composed import ComposedModel
from tailcast.models.market.returns import Returns
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.draws import uniforms
from tailcast.models.numerics.ranks import rank_logits
from tailcast.models.study import Study
from tailcast.models.study.analysis.assets import plain

Mapper: TypeAlias = Callable[..., Iterable[Any]]
"""Works like the built-in `map`."""
_MOST_FOR_ALL_PAIRS = 4
_MOST_STANDARD_ERRORS = 30
_LEVELS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99)
_GRID = np.linspace(-3.5, 3.5, 57)
_SIMULATED = 2**15


def check_groups(study: Study, assets: tuple[str, ...]) -> None:
    for group in study.analysis.groups or ():
        for asset in group:
            if asset not in assets:
                raise InputError(f"analysis.groups: {unknown('asset', asset, assets)}")


def common_sample_events(whole: Returns) -> list[Event]:
    shared = whole.common().dates
    if shared.size in (0, whole.dates.size):
        return []
    detail = (
        f"all assets share only {shared.size} of {whole.dates.size} returns; each was fitted on "
        "its own, but dependence and risk on those"
    )
    return [Event("common-sample", detail, source="data", date=str(shared[0]))]


def on_common_rows(logit: Floats, whole: Returns, asset: str) -> Floats:
    """Keep the rows of `logit` on which all assets have a return.

    `logit` covers the last of the asset's own returns.
    """
    known = ~np.isnan(whole.values)
    shared = np.asarray(known.all(axis=1))[known[:, whole.assets.index(asset)]]
    return logit[shared[-logit.size :]]


def aligned(logit: dict[str, Floats]) -> dict[str, Floats]:
    """Cut each asset's logits to the last rows, which all assets have."""
    rows = min(map(len, logit.values()), default=0)
    return {asset: x[-rows:] for asset, x in logit.items()}


def analyse_group(
    study: Study,
    group: tuple[str, ...],
    by_asset: dict[str, Floats],
    returns: Returns,
    mapper: Mapper,
) -> dict[str, Any]:
    """Fit every candidate copula to a group, rank them, and test the best ones' fit."""
    logit, events = group_sample(study, group, by_asset, returns)
    asked = study.analysis
    families = candidates(study, len(group)) if logit.size else []
    records = list(mapper(partial(fit_candidate, logit=logit), families))
    fitted = [pair for pair in zip(records, families, strict=True) if "fit" in pair[0]]
    fitted.sort(key=lambda pair: pair[0][asked.criterion])
    for record, family in fitted[: asked.tested]:
        record["test"] = bootstrap_test(
            family, logit, asked.replicates, study.seed, mapper
        )._asdict()
    return {
        "assets": list(group),
        "fits": [record for record, _ in fitted],
        "events": events
        + [[kind, f"{r['copula']}: {detail}"] for r in records for kind, detail in r["events"]],
        **(compare(logit, fitted[0][0]["fit"], study.seed) if fitted else {}),
    }


def group_sample(
    study: Study, group: tuple[str, ...], logit: dict[str, Floats], returns: Returns
) -> tuple[Floats, list[list[str]]]:
    """Return the rows to fit copulas to, and any events.

    The rows are ranks unless the study asks for IFM.
    """
    if lacking := [asset for asset in group if asset not in logit]:
        return np.empty((0, 0)), [
            ["fit-failed", f"{lacking[0]} has no usable fit; left the group out"]
        ]
    sample = np.column_stack([logit[asset] for asset in group])
    # Shared holidays pile up at the centre, where the test would take them for dependence.
    moved = returns.values[-len(sample) :, list(map(returns.assets.index, group))].any(axis=1)
    detail = f"no price of the group moved on {(~moved).sum()} rows; left them out of the copulas"
    kept = rank_logits(sample[moved]) if study.analysis.estimation == "cml" else sample[moved]
    return kept, [["shared-holidays", detail]] * (not moved.all())


def correlation_rows(returns: Returns) -> list[list[Any]]:
    """List each pair of assets with its Pearson, Spearman and Kendall correlations."""
    moving = np.flatnonzero(np.ptp(returns.values, axis=0) > 0)
    if moving.size < 2:
        return []
    matrices = association.correlations(returns.values[:, moving]).values()
    return [
        [returns.assets[moving[i]], returns.assets[moving[j]], *(float(m[i, j]) for m in matrices)]
        for i, j in combinations(range(moving.size), 2)
    ]


def groups(study: Study, logit: dict[str, Floats]) -> list[tuple[str, ...]]:
    """List the groups of assets to fit copulas to.

    They are those asked for; or else all assets, then every pair of a few or the closest pair of
    many.
    `logit` holds the assets that could be fitted.
    """
    assets = tuple(logit)
    if study.analysis.groups is not None:
        return list(study.analysis.groups)
    pairs = list(combinations(assets, 2))
    if len(assets) > _MOST_FOR_ALL_PAIRS:
        corr = np.corrcoef(list(logit.values()))[np.triu_indices(len(assets), 1)]
        pairs = [pairs[int(corr.argmax())]]
    return [assets] * (len(assets) > 2) + pairs


def candidates(study: Study, dim: int) -> list[Copula]:
    """List the copulas asked for and those of the study's models, if they suit `dim` assets."""
    of_models = [
        model.copula for model in study.models.values() if isinstance(model, ComposedModel)
    ]
    listed = [family for family in (*study.analysis.copulas, *of_models) if family.suits(dim)]
    if dim == 2:  # a pair has one correlation under either structure
        listed = [
            family.model_copy(update={"structure": "unstructured"})
            if getattr(family, "structure", "") == "exchangeable"
            else family
            for family in listed
        ]
    return [family for index, family in enumerate(listed) if family not in listed[:index]]


def fit_candidate(family: Copula, logit: Floats) -> dict[str, Any]:
    """Fit one copula, and return its row of the ranking.

    A copula that cannot be fitted has only its `events`.
    """
    try:
        fit = family.fit_logits(logit)
    except InputError as error:
        return {"copula": family.label, "events": [["fit-failed", f"{error}; left it out"]]}
    law = fit.dependence
    few = len(law.vector) <= _MOST_STANDARD_ERRORS
    estimates, errors = (law.vector, fit.standard_errors) if few else (law.scalars, {})
    lower, upper = law.tail_dependence
    figures = {"loglik": fit.loglik, "estimated": fit.estimated, "aic": fit.aic, "bic": fit.bic}
    return {
        "copula": family.label + (f" -> {fit.family}" if fit.family != family.name else ""),
        **plain({**figures, "tau": law.kendall_tau, "tail_lower": lower, "tail_upper": upper}),
        "parameters": {
            name: plain({"value": v, "error": errors.get(name)}) for name, v in estimates.items()
        },
        "events": [[event.kind, event.detail] for event in fit.events],
        "fit": fit.to_dict(),
    }


def compare(logit: Floats, fit: dict[str, Any], seed: int) -> dict[str, Any]:
    """Compare the sample's dependence with a fitted copula's; for a pair, add plot points."""
    law = copula_from_dict(fit).dependence
    simulated = law.transform(
        uniforms(_SIMULATED, law.drivers, np.random.default_rng(seed), "sobol")
    )
    curves: dict[str, Any] = {"level": list(_LEVELS)}
    for side, sample in (("observed", logit), ("model", simulated)):
        curves[f"tail_{side}"] = association.tail_concentration(sample, _LEVELS).tolist()
        curves[f"exceedance_{side}"] = association.exceedance_correlations(sample, _LEVELS).tolist()
    if law.dim > 2:
        return plain({"curves": curves})
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(_GRID, _GRID)])
    density = law.logit_logpdf(logits.from_normal(points)) - np.square(points).sum(axis=1) / 2
    contour = (density - np.log(2 * np.pi)).reshape(_GRID.size, -1) / np.log(10)
    return plain(
        {
            "curves": curves,
            "scatter": logits.to_normal(rank_logits(logit)).T.round(3).tolist(),
            "grid": _GRID.tolist(),
            "log10_density": np.maximum(contour, -9).round(3).tolist(),
        }
    )
