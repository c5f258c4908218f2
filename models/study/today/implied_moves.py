"""The moves that a model implies for the factors that a stress does not state.

Each gets the stated moves times its slopes on them in the model's scenarios. That is how far the
conditional mean of any elliptical law shifts. A stress takes no time, so the scenarios' own means
are left out. Moves are as in `stress.py`.
"""

import numpy as np

from tailcast.models.market.factors import Factors
from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.numerics.lazy_matrix import Matrix, blocks_of, take_columns
from tailcast.models.study.today.stress import direct_moves, within_bounds

_LARGE_SPREAD = 10.0
"""In a day's standard deviations. Chosen before 2012; docs/factors.md has the evidence."""


def implied_moves(stated: Floats, scenarios: Matrix, modelled: Flags, market: Market) -> Floats:
    """Fill in the moves of the `modelled` factors, from the `scenarios` (scenarios, all factors).

    Nothing loses more than all, and a volatility, which is regressed in logs, stays positive. The
    factors that are not modelled get their `direct_moves`.
    """
    all_moves = direct_moves(stated, market)
    moves, given = stated[modelled], ~np.isnan(stated[modelled])
    if given.all() or not given.any():
        return all_moves
    names, columns = np.array(market.assets)[modelled], np.flatnonzero(modelled)
    kinds = np.array([market.factors.get(name).kind for name in names])
    in_logs, is_spread = kinds == "volatility", kinds == "spread"
    logs = np.log1p(np.maximum(take_columns(scenarios, columns[in_logs]), -0.99))
    moves[in_logs] = np.log1p(moves[in_logs])
    known = take_columns(scenarios, columns[given])
    known[:, in_logs[given]] = logs[:, given[in_logs]]

    shapes = _stated_shapes(list(names[given]), moves[given], market.factors)
    followed = np.where(is_spread[given], _as_followed(moves[given], known), moves[given])
    for_spreads, for_others = _weights(known @ shapes, np.array([moves[given], followed]) @ shapes)
    implied = np.zeros(columns.size)
    for rows, block in blocks_of(scenarios):
        implied += (for_others[rows] @ block)[columns]
    implied[in_logs] = for_others @ logs
    implied[is_spread] = for_spreads @ take_columns(scenarios, columns[is_spread])

    moves[~given] = implied[~given]
    moves[in_logs] = np.expm1(moves[in_logs])
    all_moves[modelled] = np.where(given, stated[modelled], np.maximum(moves, -1))
    return within_bounds(all_moves, modelled & np.isnan(stated), market)


def _as_followed(spreads: Floats, scenarios: Floats) -> Floats:
    """Return the part of the `spreads`' moves that other markets follow.

    A spread creeps the same way for weeks, so a crisis is a hundred of its daily moves, and far
    fewer of a stock's. Beyond a large move, the others therefore follow its square root.
    """
    large = _LARGE_SPREAD * scenarios.std(axis=0)
    return np.asarray(
        np.sign(spreads) * np.sqrt(np.abs(spreads) * np.minimum(np.abs(spreads), large))
    )


def _weights(regressors: Floats, targets: Floats) -> Floats:
    """Return the weights of the scenarios whose sum is a regression's prediction, for any series.

    `regressors` has a row for each scenario. `targets` and the result have one for each prediction.
    A few wild scenarios would rule the slopes, so each is damped by its size.
    """
    scales = np.maximum(regressors.std(axis=0), 1e-12)
    scores = (regressors - regressors.mean(axis=0)) / scales
    damping = (1 + np.einsum("ij,ij->i", scores, scores) / scores.shape[1] / 9) ** -0.5
    scores *= damping[:, None]
    weights = np.linalg.lstsq(scores.T, (targets / scales).T, rcond=1e-6)[0].T * damping
    return np.asarray(weights - weights.mean(axis=1, keepdims=True))


def _stated_shapes(names: list[str], moves: Floats, factors: Factors) -> Floats:
    """Return the combinations of the stated factors to regress on, shape (stated, regressors).

    A curve's tenors are all but collinear, so slopes on each would be noise, which a large shock
    multiplies. Each curve, and each underlying's volatilities, therefore counts once: by how far
    it moves in the stated shape.
    """
    shapes, kept = np.eye(len(names)), np.ones(len(names), dtype=bool)
    for structure in (*factors.curves.values(), *factors.volatilities.values()):
        if places := [names.index(name) for name in structure.factors if name in names]:
            largest = np.abs(moves[places]).max()
            shapes[places, places[0]] = moves[places] / largest if largest else 1
            kept[places[1:]] = False
    return shapes[:, kept]
