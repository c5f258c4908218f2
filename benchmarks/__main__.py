"""Run with `make bench`. Exits with 1 if a target is missed or the two sides disagree."""

import argparse
import sys
import warnings
from pathlib import Path

from benchmarks import (
    big_books,
    book,
    claims,
    copulas,
    cvar,
    fits,
    funds,
    growth,
    instruments,
    mandates,
    mixed_book,
    names,
    peers,
    portfolios,
    reader,
    sampling,
    scale,
    scale_out,
    scoreboard,
    start_up,
    study,
    wide,
)
from benchmarks.scoreboard import (
    instrument_books,
    many_stocks,
    risk_targets,
    strategies,
    volatility_paths,
)
from tailcast.models.errors import PriceWarning
from tailcast.storage.inputs.prices.panel import read_panel, to_market
from tailcast.storage.inputs.study_file import load_study

SUITES = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        *(reader, cvar, fits, peers, copulas, portfolios, mandates, sampling, book, instruments),
        *(start_up, study, growth, scale, wide, claims, scoreboard, strategies, risk_targets),
        *(funds, names, many_stocks, mixed_book, instrument_books, volatility_paths),
        *(scale_out, big_books),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--prices", type=Path, help="a price file; the bundled one by default")
    parser.add_argument("--only", choices=SUITES, action="append", help="repeatable")
    options = parser.parse_args()
    warnings.simplefilter("ignore", PriceWarning)
    spec = load_study(study.FILE, {"data.prices": options.prices} if options.prices else {})
    returns = to_market(read_panel(spec.data).prices, (), spec.data).returns
    print(f"Prices: {Path(spec.data.prices[0]).name}. Times are CPU time on one thread.\n")
    met = True
    for name in options.only or SUITES:
        for finding in SUITES[name].measure(spec, returns):
            print(finding, flush=True)
            met &= finding.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
