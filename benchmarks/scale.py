"""160 assets over 25 years, from the us_wide.csv.gz beside the benchmark's prices."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.findings import Finding
from benchmarks.runs import scratch
from tailcast.models.market.returns import Returns
from tailcast.models.study import Study


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    path = Path(study.data.prices[0]).with_name("us_wide.csv.gz")
    if not path.exists():
        print(f"160 assets over 25 years: not measured, as there is no {path}")
        return
    large = {
        "data": {"prices": str(path), "assets": pd.read_csv(path, nrows=0).columns[1:161].tolist()},
        "windows": 500,
        "rebalance": 5,
        "scenarios": 4096,
        "models": {"m": {"volatility": "gjr", "marginal": "t", "copula": "t"}},
        "strategies": {"safest": {"model": "m", "objective": "min-risk"}},
        "exceedance": {"levels": [0.95, 0.99]},
    }
    with scratch() as runs:
        usage, run = runs.run(large, workers=2), runs.latest()
        detail = (
            f"{run.work['windows']:,} windows in {usage.wall / 60:.1f} minutes on two workers, "
            f"{usage.cpu / 60:.1f} of CPU; {runs.disk / 1e9:.1f} GB stored; a report of "
            f"{run.report().stat().st_size / 1e6:.1f} MB; "
            f"events {run.events['kind'].value_counts().to_dict()}"
        )
    subject, figure = "160 assets over 25 years, largest process", f"{usage.memory / 1e6:,.0f} MB"
    yield Finding(subject, figure, "2,000 MB", usage.memory < 2e9, detail)
