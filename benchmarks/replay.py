"""A real Dask scheduler with 100 workers, whose batches of windows only wait.

Each batch waits as long as its windows take to compute. What they would have written is moved
into the store, from one where the study has been run. All else is real: the command from its start
to its report, a temporary Prefect server that records every task, the tasks' results on their way
back, and the backtests on the workers.

The workers share one process, so what each would do once, side by side, would there be done a
hundred times in turn. They therefore run a small study first, as those of a lasting cluster have.
"""

import asyncio
import gc
import json
import logging
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Any

WORKERS = 100
_LOOPBACK = "127.0.0.1"


class ReplayCluster:
    """The cluster at `address`. It computes as any other does, until it is asked for a `replay`."""

    def __init__(self, address: str, workers: "_Helper", folder: Path) -> None:
        self._address, self._workers, self._folder = address, workers, folder

    def command(self, study: dict[str, Any], store: str) -> list[str]:
        """Return the command that runs `study` here, in a new store of that name."""
        (file := self._folder / f"{store}.yaml").write_text(json.dumps(study))
        from benchmarks.runs import run_command  # which the scheduler's process need not load

        return run_command(file, self._folder / store, f"--scheduler={self._address}")

    def replay(self, computed: Path, seconds: list[float]) -> list[str]:
        """Return the command that replays the run in the store `computed`, in an empty store.

        `seconds` is the time that each window takes.
        """
        from tailcast.storage.store import Store
        from tailcast.storage.store.records.runs import list_runs

        run = list_runs(Store(computed))[-1]
        shutil.rmtree(self._folder / "store", ignore_errors=True)  # that of an earlier replay
        for cached in computed.iterdir():
            if cached.is_dir() and cached.name not in ("runs", "running"):
                shutil.copytree(cached, self._folder / "ready" / cached.name, copy_function=os.link)
        self._workers.ask(json.dumps((str(self._folder), str(computed), run.id, seconds)))
        return self.command(run.manifest["study"], "store")


@contextmanager
def replay_cluster(within: Path) -> Iterator[ReplayCluster]:
    """Start the cluster, with its stores in the folder `within`."""
    with TemporaryDirectory(dir=within) as folder, _started("scheduler") as scheduler:
        address = scheduler.answer()
        with _started("workers", address) as workers:
            workers.answer()
            yield ReplayCluster(address, workers, Path(folder))


@dataclass
class _Helper:
    """A process that answers in lines."""

    process: "subprocess.Popen[str]"
    log: IO[str]

    def answer(self) -> str:
        if not (self.process.stdout and (line := self.process.stdout.readline().strip())):
            self.log.seek(0)
            raise RuntimeError(f"the replay's cluster has stopped:\n{self.log.read()}")
        return line

    def ask(self, line: str) -> str:
        print(line, file=self.process.stdin, flush=True)
        return self.answer()


@contextmanager
def _started(role: str, *arguments: str) -> Iterator[_Helper]:
    # This file is run alone, since the package would import every peer.
    call, pipe = [sys.executable, "-P", __file__, "replay", role, *arguments], subprocess.PIPE
    with (
        TemporaryFile("w+") as log,
        subprocess.Popen(call, stdin=pipe, stdout=pipe, stderr=log, text=True) as process,
    ):
        try:
            yield _Helper(process, log)
        finally:
            process.kill()


async def _scheduler() -> None:
    from distributed import Scheduler

    async with Scheduler(host=_LOOPBACK, dashboard_address=f"{_LOOPBACK}:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()


def _make_batches_wait(request: str) -> None:
    """Replace the work of this process's batches by a wait, and the result that they would send."""
    from tailcast.tasks import batch
    from tailcast.tasks.context import open_context
    from tailcast.tasks.workspace import RefitParameters

    name, computed, run, seconds = json.loads(request)
    open_context.cache_clear()
    folder, begun = Path(name), time.process_time()
    context = open_context(computed, run)
    ((model, length),) = context.folder.slots
    context.keys.forecast_names(length, model, [0])
    opening = time.process_time() - begun  # which every real worker pays once
    key, assets = context.keys.cube_spec(model, length).key, context.market.assets
    summaries = context.folder.cube(model, length).summaries()
    parameters = [RefitParameters.of(summary, assets) for summary in summaries]
    first = threading.Lock()

    def wait(run: tuple[str, str], steps: list[Any]) -> Any:
        end = time.monotonic() + opening + sum(seconds[index] for index in steps[0].indices)
        if first.acquire(blocking=False):
            for cached in (folder / "ready").iterdir():
                shutil.rmtree(folder / "store" / cached.name, ignore_errors=True)
                cached.rename(folder / "store" / cached.name)
            open_context(*run)  # as the workers that go on to the backtests would have
        time.sleep(max(end - time.monotonic(), 0))
        return {key: {index: parameters[index] for index in steps[0].indices}}

    vars(batch).update(_run_steps=wait, open_context=lambda *run: run)


async def _workers(address: str) -> None:
    import dask.config
    from distributed import Worker

    from tailcast.flows import backtest  # noqa: F401  (each task comes with its flow)

    # A hundred workers that watch themselves would use up this one process.
    dask.config.set({"distributed.worker.profile.enabled": False})
    dask.config.set({"distributed.admin.tick.interval": "5s"})
    dask.config.set({"distributed.admin.system-monitor.interval": "60s"})
    options: dict[str, Any] = {"host": _LOOPBACK, "nthreads": 1, "memory_limit": 0}
    options["dashboard_address"] = f"{_LOOPBACK}:0"
    for _ in range(WORKERS):
        await Worker(address, **options)
    # Nor would a real worker log for, or scan, ninety-nine others.
    logging.getLogger("distributed").setLevel(logging.WARNING)
    gc.freeze()
    print("ready", flush=True)
    while request := await asyncio.to_thread(sys.stdin.readline):
        _make_batches_wait(request)
        gc.freeze()
        print("waiting", flush=True)


if __name__ == "__main__":
    _, _, role, *arguments = sys.argv
    asyncio.run(_scheduler() if role == "scheduler" else _workers(*arguments))
