"""What local Dask workers import as they start: once for all, where they are forked."""

import gc
import os
from importlib import import_module

from tailcast.flows.runtime.processes.garbage import collecting_seldom

with collecting_seldom():
    import_module("tailcast.flows.backtest")  # each task comes with its flow
    if hasattr(os, "register_at_fork"):
        # A user's function may draw from NumPy's global generator, which a fork would copy.
        os.register_at_fork(after_in_child=import_module("numpy.random").seed)
    gc.freeze()  # from here on, scans are frequent but leave the libraries out
