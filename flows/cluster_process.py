"""The child process that hosts a local Dask cluster. Its argument is the number of workers."""

import logging
import sys

from tailcast.flows.garbage import collect_seldom
from tailcast.flows.lifeline import LOOPBACK, claim_output, wait_for_parent


def main(workers: int) -> None:
    announce = claim_output()
    collect_seldom()
    from distributed import LocalCluster

    # Dask's defaults listen on every interface and look up a route to the outside.
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        memory_limit=0,
        host=LOOPBACK,
        protocol="tcp://",
        dashboard_address=f"{LOOPBACK}:0",
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        preload=["tailcast.flows.worker_preload"],
        silence_logs=logging.WARNING,
    ) as cluster:
        announce(cluster.scheduler_address)
        wait_for_parent()


if __name__ == "__main__":
    main(int(sys.argv[1]))
