"""Small books' VaR when 341 stocks are modelled together, beside that of their own names alone."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from benchmarks.findings import Finding, at_most
from benchmarks.scoreboard.forecasts import recipe_of
from benchmarks.scoreboard.scores import markdown
from benchmarks.scoreboard.sector_books import sector_books
from benchmarks.scoreboard.universes import REFIT, WINDOWS, Universe, data_folder
from tailcast.models.evaluation.comparison import quantile_loss
from tailcast.models.joint.refit import Fitted, NewRows
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.strategies.shrinkage import Shrinkage
from tailcast.models.study import Study

LEVELS = (0.95, 0.99)
SCENARIOS = 2048
SAFEST = tuple(f"least variance, {kind}" for kind in ("long", "long and shrunk", "long and short"))
_SHRINKAGE = Shrinkage(share=0.65, half_life=130)
"""That of the starter study's portfolio."""
_SPLIT = np.datetime64("2012-01-01")
"""The choosing half's forecasts end before this day, and the reporting half's start on it."""
_STOCKS = Universe("341 US stocks", "reporting", "us_wide.csv.gz")


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    if folder := data_folder(study):
        yield from targets(play(folder, "reporting"))


def play(folder: Path, half: str) -> pd.DataFrame:
    """Score one half, and print its table."""
    returns = _STOCKS.read(folder)
    split = int(np.searchsorted(returns.dates, _SPLIT))
    first, end = (max(WINDOWS), split) if half == "choosing" else (split, len(returns.dates))
    stops = range(first, end - REFIT + 1, REFIT)
    found = pd.concat(_score(returns, length, stops) for length in WINDOWS)
    print(f"The {half} half: {_STOCKS.name}\n\n{markdown(found)}\n")
    return found


def targets(found: pd.DataFrame) -> Iterator[Finding]:
    """Check that no kind of fixed book looks much safer than it was."""
    for kind, spreads in found["spread"].drop(list(SAFEST)).groupby(level=0, sort=False):
        detail = f"realised over forecast is from {spreads.min():.2f} to {spreads.max():.2f}"
        yield at_most(f"Spread among {_STOCKS.name}: {kind}", spreads.max(), 1.1, detail)


def _score(returns: Returns, length: int, stops: range) -> pd.DataFrame:
    """Score the refits at `stops` on windows of one `length`, with a row per kind of book."""
    recipe = replace(recipe_of("adaptive"), scenarios=SCENARIOS)
    books = sector_books(returns.assets)
    fixed, together, alone, realised = books.to_numpy(), [], [], []
    for stop in stops:
        window, later = returns.window(length, stop), returns.values[stop : stop + REFIT]
        fit = recipe.fit(window)
        weights = np.column_stack([fixed, *_safest(np.asarray(fit.covariance()), window.returns)])
        realised.append(-later @ weights)
        together.append(_forecasts(fit, later, weights))
        by_book = []
        for book in fixed.T:
            held = np.flatnonzero(book)
            own = recipe.fit(window.narrowed(held))
            by_book.append(_forecasts(own, later[:, held], book[held, None]))
        alone.append(np.concatenate(by_book, axis=-1))
    losses = np.concatenate(realised)
    table = _by_book(losses, np.concatenate(together))
    of_alone = _by_book(losses[:, : fixed.shape[1]], np.concatenate(alone))
    table["quantile loss"] /= of_alone["quantile loss"]
    table = table.join(of_alone.filter(regex="spread|rate").add_suffix(", alone"))
    kinds = np.array([*books.columns.get_level_values("kind"), *SAFEST])
    return table.groupby(kinds, sort=False).mean().assign(window=length)


def _forecasts(fit: Fitted, later: Floats, weights: Floats) -> Floats:
    """Return the standard deviation and then each VaR, shape (days, 1 + levels, books)."""
    losses = np.array([-(day @ weights) for day in fit.daily(NewRows(later[:-1]))])
    return np.stack([losses.std(axis=1), *np.quantile(losses, LEVELS, axis=1)], axis=1)


def _safest(covariance: Floats, past: Floats) -> list[Floats]:
    """Return the weights of `SAFEST`."""
    shrunk = _SHRINKAGE.blend(covariance, past)
    free = np.linalg.solve(covariance, np.ones(len(covariance)))
    return [weights / weights.sum() for weights in (_long(covariance), _long(shrunk), free)]


def _long(covariance: Floats) -> Floats:
    """Return a multiple of the long portfolio of least variance.

    With the covariance U'U, that is the w >= 0 which minimises |Uw - t|, where U't is all ones.
    """
    upper = scipy.linalg.cholesky(covariance)
    target = scipy.linalg.solve_triangular(upper, np.ones(len(upper)), trans="T")
    return np.asarray(scipy.optimize.nnls(upper, target)[0])


def _by_book(losses: Floats, forecasts: Floats) -> pd.DataFrame:
    """Score each book. A spread is realised over forecast, and a rate is over the right one."""
    spreads, *var = np.moveaxis(forecasts, 1, 0)
    by_level = list(zip(var, LEVELS, strict=True))
    scores = [quantile_loss(losses, v, p).mean(axis=0) / (1 - p) for v, p in by_level]
    return pd.DataFrame(
        {
            "volatility, % a year": 100 * np.sqrt(252) * losses.std(axis=0),
            "spread": np.sqrt(np.square(losses / spreads).mean(axis=0)),
            **{f"rate {p}": (losses > v).mean(axis=0) / (1 - p) for v, p in by_level},
            "quantile loss": np.mean(scores, axis=0),
        }
    )
