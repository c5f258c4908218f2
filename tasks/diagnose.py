"""The stage that tests each window's stored fit."""

import numpy as np

from tailcast.models.diagnostics.rolling import diagnose_window
from tailcast.models.events import Event
from tailcast.tasks.planning.plan import Step
from tailcast.tasks.workspace import Workspace, naming


def diagnose(space: Workspace, step: Step) -> list[Event]:
    """Find the p-values of each window's stored fit, shape (assets, tests)."""
    study = space.context.study
    recipe, tests = study.recipe(step.model), study.diagnostics.tests if study.diagnostics else ()
    for index in step.indices:
        window = space.window(index)
        fit = space.read(space.cube(step.model).fit, step.model, index)
        with naming(f"the diagnosis of {step.model}", window):
            found = diagnose_window(recipe, window, fit, tests)
        space.p_values[step.model][index] = window.spread(found.T, np.nan).T
    return []
