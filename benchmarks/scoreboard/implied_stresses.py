"""A stress's implied moves beside those that really came with a large move of the stated factor.

The rival extends the slopes of a small shock in a straight line. See docs/factors.md.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.findings import Finding, at_most
from benchmarks.scoreboard.scores import markdown
from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Floats
from tailcast.models.study import Study
from tailcast.models.study.today.implied_moves import implied_moves
from tailcast.storage.inputs.assembly import read_inputs
from tailcast.storage.store.records.inputs import to_timeline

_WINDOW, _STRIDE, _HORIZONS = 500, 3, (20, 60)
_SPLIT = np.datetime64("2012-01-01")
_LARGE = {"IG spread": 0.004, "HY spread": 0.015, "SP500": 0.1}
"""The stated factors, and the change from which a stretch counts, in either direction."""
_SMALL = 1e-3


def play(folder: Path, half: str) -> pd.DataFrame:
    """Score one half, and print its table. An error is a ratio to that of implying no move."""
    rows = []
    cases = pd.DataFrame(_cases(_study(folder), half))
    for (stated, factor), own in cases.groupby(["stated", "factor"], sort=False):
        real, size = own["real"], np.linalg.norm(own["real"])
        errors = {key: np.linalg.norm(real - own[key]) / size for key in ("implied", "straight")}
        multiple = real @ own["implied"] / (own["implied"] @ own["implied"])
        keys = {"stated": stated, "factor": factor, "stretches": len(own)}
        rows.append(keys | errors | {"real over implied": multiple})
    found = pd.DataFrame(rows).set_index("stated")
    print(f"The {half} half: errors of implied moves\n\n{markdown(found)}\n")
    return found


def targets(found: pd.DataFrame) -> Iterator[Finding]:
    """Check that stocks follow a spread better than in a straight line."""
    for spread, row in found[found["factor"] == "SP500"].iterrows():
        subject = f"The error of the index after the {spread}, over a straight line's"
        yield at_most(subject, row["implied"] / row["straight"], 1, f"{row['stretches']} stretches")


def _study(folder: Path) -> Study:
    credit = folder / "us_credit.csv"
    data = {
        "prices": folder / "sp500_index.csv",
        "start": "1997-01-02",
        "curves": {"USD": {"file": folder / "ust_par_yields.csv", "tenors": ["10Y"]}},
        "spreads": {name: {"file": credit, "column": f"{name}_OAS"} for name in ("IG", "HY")},
        "volatilities": {"SP500": {"file": folder / "cboe_indices.csv", "column": "VIX"}},
    }
    keys = {"windows": _WINDOW, "scenarios": 4096}
    return Study.parse({"data": data, "models": {"m": "adaptive"}, **keys})


def _cases(study: Study, half: str) -> Iterator[dict[str, str | float]]:
    """Yield each other factor's real and implied change, for each stretch with a large move."""
    panel, dated = read_inputs(study)
    market = to_timeline(study, panel.prices, panel.gaps, dated).market
    split, end = int(market.closes.searchsorted(_SPLIT)), len(market.closes) - max(_HORIZONS)
    closes = range(_WINDOW, split) if half == "choosing" else range(split, end)
    for close in closes[::_STRIDE]:
        scenarios = study.recipe("m").fit(market.returns.window(_WINDOW, close)).scenarios
        for moves in market.carried[np.add(close, _HORIZONS)] / market.carried[close] - 1:
            real = _changes(moves, market)
            for stated, large in _LARGE.items():
                is_stated = np.array(market.assets) == stated
                if abs(real[is_stated].item()) < large:
                    continue
                shock, everything = np.where(is_stated, moves, np.nan), np.ones_like(is_stated)
                implied, small = (
                    _changes(implied_moves(size * shock, scenarios, everything, market), market)
                    for size in (1, _SMALL)
                )
                for column in np.flatnonzero(~is_stated).tolist():
                    yield {
                        "stated": stated,
                        "factor": market.assets[column],
                        "real": real[column],
                        "implied": implied[column],
                        "straight": small[column] / _SMALL,
                    }


def _changes(moves: Floats, market: Market) -> Floats:
    """Return a price's return, a volatility's change in logs, and any other level's change."""
    factors = [market.factors.get(name) for name in market.assets]
    changes = np.array([factor.change(move) for factor, move in zip(factors, moves, strict=True)])
    is_volatility = np.array([factor.kind == "volatility" for factor in factors])
    changes[is_volatility] = np.log1p(changes[is_volatility])
    return changes
