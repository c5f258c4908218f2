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
    from tailcast.storage.study_file import load_study

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "InputError",
    "Run",
    "Study",
    "TailcastError",
    "analyze",
    "load_study",
    "open_run",
    "run",
    "runs",
]

_HOMES = {
    "Analysis": "analysis",
    "InputError": "models.errors",
    "Run": "finished",
    "Study": "models.study",
    "TailcastError": "models.errors",
    "analyze": "api",
    "load_study": "storage.study_file",
    "open_run": "api",
    "run": "api",
    "runs": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tailcast' has no attribute {name!r}")
    return getattr(import_module(f"tailcast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
