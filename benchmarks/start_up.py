"""A study of two windows and its cached rerun, against commit 166be60 out of git's history."""

import compileall
import io
import json
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.findings import Finding, fact
from benchmarks.runs import SMALLEST, Usage, environment, run_command, usage_of
from tailcast.models.market.returns import Returns
from tailcast.models.study import Study

_ROOT, _RELEASED = Path(__file__).parent.parent, "166be60"
_LAYERS = ("flows", "tasks", "report", "storage", "models")
TWO_WINDOWS = {**SMALLEST, "data": {**SMALLEST["data"], "end": "2001-06-08"}}
_REPEATS = 5
_EMPTY_FLOW = """
import gc
from tailcast.flows.runtime.server.spare import spare_server

gc.disable()
with spare_server():
    import pandas, scipy.special, xarray
    from prefect import flow, task
    from tailcast.flows.runtime.server.api import await_task_records, one_client, prefect_api

    @flow
    def rerun():
        from prefect.runtime import flow_run

        for _ in range(4):
            task(lambda: None)()
        await_task_records(flow_run.id, 4)

    with prefect_api(), one_client():
        rerun()
gc.freeze()
"""
"""The least that a rerun could do: load the libraries, and record a flow of four empty tasks."""


class _Installation:
    """A copy of the sources in `tree`, with no Prefect database and no kernel compiled."""

    def __init__(self, tree: Path, folder: Path) -> None:
        self._folder, package = folder, folder / "path" / "tailcast"
        for source, target in (("app", package), *((layer, package / layer) for layer in _LAYERS)):
            shutil.copytree(tree / source, target, ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(package, quiet=2)  # as pip does
        (folder / "study.yaml").write_text(json.dumps(TWO_WINDOWS))
        self._env = environment(folder / "prefect")
        self._env |= {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(folder / "numba")}

    def run(self, store: str, fitted: int) -> Usage:
        call = run_command(self._folder / "study.yaml", self._folder / store, "--workers=2")
        usage, output = usage_of(call, self._env)
        if f": {fitted} windows fitted, {2 - fitted} reused" not in output:
            raise RuntimeError(f"expected {fitted} of 2 windows to be fitted:\n{output}")
        return usage

    def run_empty_flow(self) -> Usage:
        return usage_of([sys.executable, "-P", "-c", _EMPTY_FLOW], self._env)[0]


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    archive = subprocess.run(["git", "archive", _RELEASED], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        print(f"Start-up: not measured, as git has no commit {_RELEASED} here; use a full clone")
        return
    with TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder / "released", filter="data")
        sides = (
            _Installation(_ROOT, folder / "ours"),
            _Installation(folder / "released", folder / "theirs"),
        )
        first = [[side.run("first", 2) for side in sides]]
        fresh = [[side.run(str(turn), 2) for side in sides] for turn in range(_REPEATS)]
        cached = [[side.run(str(turn), 0) for side in sides] for turn in range(_REPEATS)]
        empty = [[sides[0].run_empty_flow(), released] for _, released in cached]
    yield _ratio("A study of two windows", "wall", fresh, 0.85)
    yield _ratio("A study of two windows", "cpu", fresh)
    yield _ratio("Its cached rerun", "wall", cached, 0.6)
    yield _ratio("Its cached rerun", "cpu", cached)
    yield _ratio("The floor, a flow whose tasks do nothing, over that rerun", "wall", empty)
    yield _ratio("The first run, with a new database and nothing compiled", "wall", first)


def _ratio(subject: str, time: str, turns: list[list[Usage]], most: float | None = None) -> Finding:
    """Compare this version's best `time` with the release's best, against any ratio `most`."""
    current, released = (
        min(getattr(usage, time) for usage in side) for side in zip(*turns, strict=True)
    )
    memory = [max(usage.memory for usage in side) / 1e6 for side in zip(*turns, strict=True)]
    detail = (
        f"{current:.1f} s against {released:.1f} s at {_RELEASED}; "
        f"largest process {memory[0]:.0f} MB against {memory[1]:.0f} MB"
    )
    subject += ", on the clock" if time == "wall" else ", CPU of all processes"
    figure = f"{current / released:.2f}"
    if most is None:
        return fact(subject, figure, detail)
    return Finding(subject, figure, f"at most {most}", current <= most * released, detail)
