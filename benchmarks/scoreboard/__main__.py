"""Try models on the scoreboard. Choose on the choosing half alone."""

import argparse
import warnings
from pathlib import Path

from benchmarks.scoreboard import (
    curves_with_stocks,
    horizons,
    implied_stresses,
    instrument_books,
    many_stocks,
    play,
    risk_targets,
    strategies,
    volatility_paths,
)
from benchmarks.scoreboard.forecasts import JOINT
from tailcast.models.errors import PriceWarning

_OTHERS = {
    "horizons": horizons,
    "many-stocks": many_stocks,
    "strategies": strategies,
    "risk-targets": risk_targets,
    "instruments": instrument_books,
    "curves-with-stocks": curves_with_stocks,
    "implied-stresses": implied_stresses,
    "volatility-paths": volatility_paths,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("--half", choices=["choosing", "reporting"], default="choosing")
parser.add_argument("--model", choices=JOINT, action="append", help="repeatable; all by default")
parser.add_argument("--cache", type=Path, help="keeps forecasts; delete those of a changed model")
parser.add_argument("--score", choices=["forecasts", *_OTHERS], default="forecasts")
options = parser.parse_args()
warnings.simplefilter("ignore", PriceWarning)
if suite := _OTHERS.get(options.score):
    print(*suite.targets(suite.play(options.folder, options.half)), sep="\n")
else:
    play(options.folder, options.half, options.model or list(JOINT), options.cache)
