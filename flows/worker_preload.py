"""What each local Dask worker imports as it starts, while the driver waits for Prefect."""

from importlib import import_module

from tailcast.flows.garbage import collect_seldom

collect_seldom()
import_module("tailcast.tasks.batches")
