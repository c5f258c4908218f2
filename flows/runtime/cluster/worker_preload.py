"""What each local Dask worker imports as it starts, while the driver waits for Prefect."""

import gc
from importlib import import_module

from tailcast.flows.runtime.processes.garbage import collecting_seldom

with collecting_seldom():
    for _task in ("refit", "frontier", "exceedance"):
        import_module(f"tailcast.tasks.{_task}")
gc.freeze()  # from here on, scans are frequent but leave the libraries out
