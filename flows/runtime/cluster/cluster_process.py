"""The child process that hosts a local Dask cluster. Its argument is the number of workers.

Whoever can connect to a scheduler or worker can run code on it, so each demands a certificate that
is made here. The parent gets it with the address, through its pipe.
"""

import json
import logging
import sys
from tempfile import TemporaryDirectory

from tailcast.flows.runtime.processes.garbage import collect_seldom
from tailcast.flows.runtime.processes.lifeline import LOOPBACK, claim_output, wait_for_parent

_CLIENT_CREDENTIALS = ("tls_ca_file", "tls_client_cert", "tls_client_key")


def main(workers: int) -> None:
    announce = claim_output()
    collect_seldom()
    import dask.config
    from distributed import LocalCluster, Security

    security = Security.temporary()
    credentials = {name: getattr(security, name) for name in _CLIENT_CREDENTIALS}
    # Dask's HTTP servers ask for no certificate and cannot be turned off, so they get no pages.
    roles = ("scheduler", "worker")
    no_pages: dict[str, list[str]] = {f"distributed.{role}.http.routes": [] for role in roles}
    with (
        # Workers import from their scratch folder, whose default parent all users share.
        TemporaryDirectory(prefix="tailcast-dask-") as scratch,
        dask.config.set({**no_pages, "temporary-directory": scratch}),
        # Dask's defaults listen on every interface and look up a route to the outside.
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            memory_limit=0,
            host=LOOPBACK,
            protocol="tls://",
            security=security,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            preload=["tailcast.flows.runtime.cluster.worker_preload"],
            silence_logs=logging.WARNING,
        ) as cluster,
    ):
        announce(json.dumps({cluster.scheduler_address: credentials}))
        wait_for_parent()


if __name__ == "__main__":
    main(int(sys.argv[1]))
