"""The refit stage: from windows to scenario cubes."""

from tailcast.models.events import Event
from tailcast.tasks.planning.plan import Step
from tailcast.tasks.workspace import Workspace, naming


def refit(space: Workspace, step: Step) -> list[Event]:
    """Fit each window, simulate its scenarios and write them to the cube."""
    recipe, refits = space.context.study.recipe(step.model), {}
    for index in step.indices:
        window = space.window(index)
        with naming(f"model {step.model}", window):
            refits[index] = recipe.refit(window)
    space.cube(step.model).write(refits)
    space.hold(step.model, refits)
    return [event for own in refits.values() for event in own.summary.events]
