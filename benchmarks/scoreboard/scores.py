"""Scoring of forecasts by their losses, their coverage and the model confidence set."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from benchmarks.scoreboard.forecasts import LEVELS, OWN_HISTORY
from benchmarks.scoreboard.universes import PORTFOLIOS, Trial
from tailcast.models.evaluation.comparison import fz0_loss, model_confidence_set, quantile_loss
from tailcast.models.evaluation.resampling import block_shares
from tailcast.models.numerics.arrays import Floats

BASE = "GJR-skew-t"
RIVALS = ("recommended", "riskmetrics", *OWN_HISTORY)
"""The models that practitioners use already."""
FIELDS = ("all", "rivals")
"""Who else is in a confidence set: every entrant, or the `RIVALS` alone."""
SCORED = (0.95, 0.975, 0.99)
CONFIDENCE = 0.9
_GROUPS = {"portfolios": slice(len(PORTFOLIOS)), "assets": slice(len(PORTFOLIOS), None)}


def score(trial: Trial, forecasts: dict[str, Floats]) -> pd.DataFrame:
    """Score a trial's forecasts, with a row per entrant.

    Quantile losses are ratios to `BASE`'s, and FZ0 losses differences from it, taken for each
    portfolio and level and then averaged. Exceedance rates are divided by the right ones.
    """
    var, es = np.moveaxis(np.array(list(forecasts.values())), -1, 0)
    base, losses = list(forecasts).index(BASE), trial.losses
    # Both are (entrants, days, portfolios, levels).
    levels = list(enumerate(SCORED))
    quantile = np.stack([quantile_loss(losses, var[..., i], p) for i, p in levels], axis=-1)
    fz0 = np.stack([fz0_loss(losses, var[..., i], es[..., i], p) for i, p in levels], axis=-1)
    fz0 = fz0[:, np.isfinite(fz0).all(axis=(0, 2, 3))]  # it needs a positive ES from everyone
    quantile /= quantile[base].mean(axis=0)
    fz0 -= fz0[base].mean(axis=0)

    columns: dict[str, Floats] = {}
    p_values = []
    for name, daily in (("quantile", quantile), ("FZ0", fz0)):
        for group, chosen in _GROUPS.items():
            columns[f"{name}, {group}"] = daily[:, :, chosen].mean(axis=(1, 2, 3))
        p_values.append(_p_values(daily.mean(axis=(2, 3)).T, list(forecasts)))
    columns |= dict(zip(FIELDS, np.min(p_values, axis=0), strict=True))
    columns |= dict(zip(PORTFOLIOS, quantile.mean(axis=(1, 3)).T, strict=False))
    rates = (losses[..., None] > var).mean(axis=(1, 2)) / (1 - np.array(LEVELS))
    columns |= {f"rate {level}": rate for level, rate in zip(LEVELS, rates.T, strict=True)}
    labels = {"half": trial.universe.half, "universe": trial.universe.name, "window": trial.length}
    return pd.DataFrame({**labels, "entrant": list(forecasts), **columns})


def _p_values(daily: Floats, entrants: list[str]) -> Floats:
    """Return confidence-set p-values, shape (`FIELDS`, entrants), from losses (days, entrants)."""
    shares = block_shares(len(daily), np.random.default_rng(0))
    fields = (
        [entrant, *(i for i, name in enumerate(entrants) if name in RIVALS and i != entrant)]
        for entrant in range(len(entrants))
    )
    beside_rivals = [model_confidence_set(daily[:, field], shares)[0] for field in fields]
    return np.array([model_confidence_set(daily, shares), beside_rivals])


def overall(scores: pd.DataFrame) -> pd.DataFrame:
    """Average each entrant's scores over universes and windows.

    The table also counts the universes on which an entrant is always in the confidence set: under
    both losses and both windows.
    """
    figures = scores.drop(columns=["half", "universe", "window", *FIELDS])
    table = figures.groupby("entrant", sort=False).mean()
    for field in FIELDS:
        table[f"in the set of {field}"] = (least_p_values(scores, field) > 1 - CONFIDENCE).sum()
    return table.sort_values("quantile, portfolios")


def least_p_values(scores: pd.DataFrame, field: str) -> pd.DataFrame:
    return scores.pivot_table(field, "universe", "entrant", "min", sort=False)


def by_universe(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.pivot_table("quantile, portfolios", "universe", "entrant", sort=False)


def markdown(table: pd.DataFrame) -> str:
    def line(cells: Iterable[object]) -> str:
        texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"| {' | '.join(texts)} |"

    header = ["", *table.columns]
    return "\n".join(map(line, [header, ["---"] * len(header), *table.itertuples()]))
