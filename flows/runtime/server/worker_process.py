"""The child process that hosts a Prefect worker. Its argument is the work pool's name."""

import asyncio
import contextlib
import os
import sys
import threading
import uuid

import psutil

from tailcast.flows.runtime.processes.lifeline import STOP_SECONDS, claim_output, wait_for_parent
from tailcast.flows.runtime.server import locks


async def main(pool: str, name: str) -> None:
    announce = claim_output()
    # Flow runs inherit standard input, and must not read from the lifeline.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    from prefect.workers.process import ProcessWorker

    def report(message: str) -> None:
        print(message, flush=True)
        announce(pool)

    worker = ProcessWorker(work_pool_name=pool, name=name)
    working = asyncio.create_task(worker.start(printer=report))

    def supervise() -> None:
        wait_for_parent(lifeline)
        _stop_flow_runs()
        working.get_loop().call_soon_threadsafe(working.cancel)

    threading.Thread(target=supervise, daemon=True).start()
    with locks.holding(name), contextlib.suppress(asyncio.CancelledError):
        await working


def _stop_flow_runs() -> None:
    """Terminate all of this worker's child processes, and kill those that do not end in time.

    Asking first lets a run record its end while the server is still there.
    """
    family = psutil.Process().children(recursive=True)
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    for process in psutil.wait_procs(family, timeout=0.7 * STOP_SECONDS)[1]:
        with contextlib.suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], f"{locks.WORKER_PREFIX}{uuid.uuid4()}"))
