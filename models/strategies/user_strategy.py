"""Calling a strategy that is a user's function, and holding its answer to the constraints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tailcast.models.errors import InputError
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats
from tailcast.models.specs.user_function import UserFunction, as_frame, by_asset
from tailcast.models.strategies.solvers.constraints import Constraints

ARGUMENTS = ("returns", "scenarios", "held")
_SLACK = 1e-6
"""Room for a solver's rounding."""


def choose(
    function: UserFunction,
    options: Mapping[str, Any],
    window: Window,
    scenarios: Floats | None,
    held: Floats | None,
    allowed: Constraints,
    rng: np.random.Generator,
) -> Floats:
    assets = window.assets

    def read(answer: Any) -> Floats:
        if isinstance(answer, Mapping):
            answer = as_frame(np.array([list(answer.values())]), list(answer)).iloc[0]
        weights = by_asset(answer, assets)
        if allowed.cash:
            left = 1 - weights.sum()
            weights = np.append(weights, [left] if allowed.cash == 1 else np.sort([0, left])[::-1])
        if problem := _broken(allowed, weights, assets):
            raise InputError(problem)
        return weights

    arguments = (
        as_frame(window.returns, assets, window.dates),
        None if scenarios is None else as_frame(scenarios, assets),
        as_frame(np.zeros((1, len(assets))) if held is None else held[None], assets).iloc[0],
    )
    return function.call(arguments, options, window.end, read, rng, offer_rng=True)


def _broken(allowed: Constraints, weights: Floats, assets: Sequence[str]) -> str | None:
    lower, upper = allowed.bounds.lower, allowed.bounds.upper
    own, cash = allowed.risky, ~allowed.risky
    if abs(weights.sum() - 1) > _SLACK:
        return f"its weights sum to {weights.sum():.7g}, not to 1"
    if (
        not lower[cash].sum() - _SLACK
        <= (left := weights[cash].sum())
        <= upper[cash].sum() + _SLACK
    ):
        return f"its weights leave {left:.6g} in cash, which is outside its `cash` bounds"
    for i in np.flatnonzero((weights < lower - _SLACK) | (weights > upper + _SLACK)).tolist():
        limits = f"[{lower[i]:g}, {upper[i]:g}]"
        return f"its weight of {weights[i]:.6g} for {assets[i]} is outside the `bounds` {limits}"
    for members, (low, high) in zip(allowed.members, allowed.group_bounds, strict=True):
        if not low - _SLACK <= (total := members @ weights) <= high + _SLACK:
            named = ", ".join(np.array(assets)[members[own] > 0])
            return f"its weights of the group {named} sum to {total:.6g}, not {low:g} to {high:g}"
    if (gross := np.abs(weights[own]).sum()) > allowed.leverage + _SLACK:
        return f"its absolute weights sum to {gross:.6g}, above the `leverage` {allowed.leverage:g}"
    traded = 0 if allowed.previous is None else np.abs(weights - allowed.previous)[own].sum()
    if traded > allowed.turnover + _SLACK:
        return f"it trades {traded:.6g}, above the `turnover` {allowed.turnover:g}"
    return None
