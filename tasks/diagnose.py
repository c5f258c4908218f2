"""The task that tests each window's stored fit."""

import numpy as np

from tailcast.models.diagnostics.rolling import diagnose_window
from tailcast.models.numerics.arrays import Floats
from tailcast.tasks.batch import batch_task, log_batch, naming, read_window
from tailcast.tasks.context import open_context
from tailcast.tasks.planning.plan import Batch


@batch_task
def diagnose(batch: Batch) -> dict[int, Floats]:
    """The p-values of each window's stored fit, shape (assets, tests)."""
    context = open_context(batch.store, batch.run)
    study, cube = context.study, context.folder.cube(batch.model, batch.window)
    recipe, tests = study.recipe(batch.model), study.diagnostics.tests if study.diagnostics else ()
    p_values = {}
    for index in batch.indices:
        window = context.timeline.window(batch.window, index)
        fit = read_window(cube.fit, batch, index)
        with naming(f"the diagnosis of {batch.model}", window):
            found = diagnose_window(recipe, window, fit, tests)
        p_values[index] = window.spread(found.T, np.nan).T
    log_batch("Tested", batch, ())
    return p_values
