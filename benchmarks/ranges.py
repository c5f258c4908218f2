"""The range filter against GJR, out of sample: `python -m benchmarks.ranges FILE...`."""

import argparse
from pathlib import Path

import numpy as np

from tailcast.models.evaluation.comparison import diebold_mariano, fz0_loss, quantile_loss
from tailcast.models.joint.refit import NewRows, Recipe
from tailcast.models.joint.rolling import write_out
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import sorted_tail_risks
from tailcast.models.study import Study
from tailcast.storage.inputs.prices.panel import read_panel, to_market

_LEVELS = (0.95, 0.975, 0.99)
_WINDOW, _REBALANCE = 500, 25
_MODELS = {
    name: {"family": "recommended", "volatility": {"family": name, "mean": "zero"}}
    for name in ("gjr", "range-gjr")
}


def _risks(recipe: Recipe, returns: Returns) -> Floats:
    """Forecast the first asset's VaR and ES on each day after the first window.

    The shape is (days, levels, 2).
    """
    risks = []
    for stop in returns.stops(_WINDOW, _REBALANCE):
        window, rows = returns.window(_WINDOW, stop), slice(stop, stop + _REBALANCE - 1)
        for rolled in recipe.fit(window).daily(NewRows.of(returns, rows, window)):
            losses = -write_out(rolled)[:, 0]
            risks.append(sorted_tail_risks(np.sort(losses), len(losses), _LEVELS))
    return np.array(risks[: len(returns.dates) - _WINDOW])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="one asset's bars in each")
    print("| File | Level | Quantile loss | t | FZ0, GJR | FZ0, range | t | Exceeded, % |")
    print("| --- " * 8 + "|")
    for file in parser.parse_args().files:
        study = Study.parse({"data": {"prices": file}, "models": _MODELS, "scenarios": 8192})
        panel = read_panel(study.data, needs=study.needs(*_MODELS))
        returns = to_market(panel.prices, panel.gaps, study.data, panel.side).returns
        losses = -returns.values[_WINDOW:, :1]
        both = np.stack([_risks(study.recipe(name), returns) for name in _MODELS], axis=-1)
        for level, (var, es) in zip(_LEVELS, both.transpose(1, 2, 0, 3), strict=True):
            pinball, fz0 = quantile_loss(losses, var, level), fz0_loss(losses, var, es, level)
            change = pinball[:, 1].mean() / pinball[:, 0].mean() - 1
            first, second = (diebold_mariano(scores)[0][1, 0] for scores in (pinball, fz0))
            print(
                f"| {file.stem} | {level} | {change:+.1%} | {first:.1f} | "
                f"{' | '.join(f'{mean:.3f}' for mean in fz0.mean(axis=0))} | {second:.1f} | "
                f"{' and '.join(f'{rate:.2f}' for rate in 100 * (losses > var).mean(axis=0))} |"
            )


if __name__ == "__main__":
    main()
