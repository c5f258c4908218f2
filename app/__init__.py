"""Rolling backtests of tail-risk models.

    run = tailcast.run("study.yaml")
    run.results

Names load on first use, so that importing `tailcast.models` or asking for `--help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tailcast.analysis import Analysis
    from tailcast.api import analyze, open_run, run, runs
    from tailcast.finished import Run
    from tailcast.models.errors import InputError, TailcastError
    from tailcast.models.study import Study
    from tailcast.operations import open_sweep, plan_sweep, sweep, sweeps, update
    from tailcast.price_check import PriceCheck, check
    from tailcast.storage.study_file import load_study
    from tailcast.swept import Sweep, SweepError
    from tailcast.updated import Update

__version__ = "0.2.0"
__all__ = [
    "Analysis",
    "InputError",
    "PriceCheck",
    "Run",
    "Study",
    "Sweep",
    "SweepError",
    "TailcastError",
    "Update",
    "analyze",
    "check",
    "load_study",
    "open_run",
    "open_sweep",
    "plan_sweep",
    "run",
    "runs",
    "sweep",
    "sweeps",
    "update",
]

_HOMES = {
    "Analysis": "analysis",
    "InputError": "models.errors",
    "PriceCheck": "price_check",
    "Run": "finished",
    "Study": "models.study",
    "Sweep": "swept",
    "SweepError": "swept",
    "TailcastError": "models.errors",
    "Update": "updated",
    "analyze": "api",
    "check": "price_check",
    "load_study": "storage.study_file",
    "open_run": "api",
    "open_sweep": "operations",
    "plan_sweep": "operations",
    "run": "api",
    "runs": "api",
    "sweep": "operations",
    "sweeps": "operations",
    "update": "operations",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tailcast' has no attribute {name!r}")
    return getattr(import_module(f"tailcast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
