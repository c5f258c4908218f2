"""How a run's time and memory grow with ten times the windows, or the scenarios."""

from collections.abc import Iterator
from typing import Any

from benchmarks.findings import Finding, slowdown
from benchmarks.runs import Usage, scratch, start_up
from tailcast.models.market.returns import Returns
from tailcast.models.study import Study
from tailcast.storage.inputs.study_file import load_study


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    def run(**changes: Any) -> Usage:
        one = {"models": {"hr": study.models["hr"]}, "strategies": {"HR": study.strategies["HR"]}}
        base = {**one, "windows": 500, "rebalance": 10, "exceedance.portfolios": "HR"}
        with scratch() as runs:
            return runs.run(load_study(study, base | changes))

    small, fixed = run(), start_up(1).cpu
    windows, scenarios = run(rebalance=1), run(scenarios=10 * study.scenarios)
    for name, large in (("windows", windows), ("scenarios", scenarios)):
        yield slowdown(
            f"Ten times the {name}, beyond start-up", large.cpu - fixed, small.cpu - fixed, 12
        )
    ratio, detail = (
        windows.memory / small.memory,
        f"{windows.memory / 1e6:.0f} MB against {small.memory / 1e6:.0f} MB",
    )
    yield Finding(
        "Peak memory at ten times the windows",
        f"{ratio:.2f}x",
        "at most 1.1x",
        ratio <= 1.1,
        detail,
    )
