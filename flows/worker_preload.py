"""What each local Dask worker imports as it starts, while the driver waits for Prefect."""

import gc
from importlib import import_module

from tailcast.flows.garbage import collecting_seldom

with collecting_seldom():
    import_module("tailcast.tasks.batches")
gc.freeze()  # from here on, scans are frequent but leave the libraries out
