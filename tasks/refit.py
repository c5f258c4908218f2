"""The refit stage: from windows to scenario cubes."""

from tailcast.models.events import Event
from tailcast.tasks.abandoned import stop_if_abandoned
from tailcast.tasks.planning.plan import Step
from tailcast.tasks.workspace import Workspace, naming


def refit(space: Workspace, step: Step) -> list[Event]:
    """Fit each window, simulate its scenarios and write them to the cube."""
    recipe, refits = space.context.study.recipe(step.model), {}
    cube = space.cube(step.model)
    for index in cube.fitted(step.indices):
        stop_if_abandoned()
        refits[index] = space.read(cube.recall, step.model, index)
    for index in sorted(set(step.indices) - refits.keys()):
        window = space.window(index)
        with naming(f"model {step.model}", window):
            refits[index] = recipe.refit(window)
    cube.write(refits)
    space.hold(step.model, refits)
    return [event for result in refits.values() for event in result.summary.events]
