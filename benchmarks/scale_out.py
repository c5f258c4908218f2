"""The study of 160 assets over 25 years on 100 workers, replayed, against two workers.

Computing all its windows would take a quarter of an hour. So a sample of them is computed and
timed, and each of the others is given the time and the stored results of its neighbours. The
backtests and the report then work on a store of the full size.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.findings import Finding, fact, speedup
from benchmarks.replay import WORKERS, replay_cluster
from benchmarks.runs import SMALLEST, cpu_by_role, environment, prefect_home, start_up, usage_of
from benchmarks.scale import by_role, large_study, wide_prices
from tailcast.models.market.returns import Returns
from tailcast.models.study import Study
from tailcast.storage.inputs.study_file import load_study
from tailcast.storage.store import Store
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import RunContext, open_context
from tailcast.tasks.exceedance import exceedance
from tailcast.tasks.frontier import frontier
from tailcast.tasks.planning.inputs import check_inputs
from tailcast.tasks.planning.plan import Planner, Step
from tailcast.tasks.refit import refit
from tailcast.tasks.workspace import Workspace

_STRETCHES, _WINDOWS_EACH = 8, 6
_REPEATS = 3
_STAGES = {"refit": refit, "frontier": frontier, "exceedance": exceedance}


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    if not (prices := wide_prices(study)):
        return
    small_run = start_up(2)  # which also compiles kernels and makes Prefect's database
    with TemporaryDirectory() as name:
        seconds = fill_from_a_sample(store := Path(name, "store"), load_study(large_study(prices)))
        env = environment(prefect_home())
        with replay_cluster(Path(name)) as cluster:
            smallest = [usage_of(cluster.command(SMALLEST, own), env)[0] for own in ("a", "b")]
            replays = [_replay(cluster.replay(store, seconds), env) for _ in range(_REPEATS)]
    wall, output, cpu = min(replays, key=lambda replay: replay[0])
    # This flatters two workers, which would also read the prices, backtest and report.
    two_workers = small_run.wall + sum(seconds) / 2
    evidence = f"{sum(seconds) / WORKERS:.1f} s of work each; CPU of the {by_role(cpu)}"
    is_whole = f": {len(seconds):,} windows fitted" in output
    subject = f"{WORKERS} workers against two, replayed"
    yield speedup(subject, wall, two_workers, 25, is_whole, evidence)
    longest = max(share.sum() for share in np.array_split(seconds, WORKERS))
    fixed = min(usage.wall for usage in smallest)
    detail = f"{longest:.1f} s for the longest share, and {fixed:.1f} s for a study of one window"
    yield fact("The most that it could be", f"{two_workers / (longest + fixed):.1f}x", detail)


def _replay(command: list[str], env: dict[str, str]) -> tuple[float, str, dict[str, float]]:
    """Return the command's seconds on the clock, its output, and the CPU seconds by role."""
    with cpu_by_role() as cpu:
        usage, output = usage_of(command, env)
    return usage.wall, output, cpu


def fill_from_a_sample(store: Path, study: Study) -> list[float]:
    """Fill `store` for a study of one model and window length. Return each window's CPU seconds.

    Two processes compute the sample at once, as two workers would.
    """
    inputs = check_inputs(study)
    run = RunFolder.create(
        Store(store), inputs.study, inputs.prices, inputs.gaps, None, inputs.dated
    )
    plan = Planner(context := RunContext.of(run)).plan()
    last = plan.windows - 1
    starts = np.linspace(2, last - _WINDOWS_EACH, _STRETCHES).astype(int).tolist()
    stretches = [range(start, start + _WINDOWS_EACH) for start in starts]
    compute = partial(_compute, str(store), run.id, plan.steps)
    with ProcessPoolExecutor(2, get_context("spawn"), compute, (range(2),)) as pool:
        # The last window also finds the simulation error, and so stands for no other.
        last_seconds, *sampled = pool.map(compute, [range(last, last + 1), *stretches])
    computed = {0, 1, last, *(index for stretch in stretches for index in stretch)}
    _copy_to_the_rest(context, plan.steps[0], computed)
    middles = np.add(starts, _WINDOWS_EACH / 2)
    seconds = np.interp(range(last), middles, np.divide(sampled, _WINDOWS_EACH))
    return [*seconds.tolist(), last_seconds]


def _compute(store: str, run: str, steps: list[Step], windows: range) -> float:
    """Take some windows through all their stages as a task does, and return the CPU seconds."""
    space = Workspace(open_context(store, run), steps[0].window)
    begun = time.process_time()
    for step in steps:
        if indices := tuple(index for index in step.indices if index in windows):
            _STAGES[step.stage](space, replace(step, indices=indices))
    space.save()
    return time.process_time() - begun


def _copy_to_the_rest(context: RunContext, refits: Step, computed: set[int]) -> None:
    """Give each window that was not `computed` the results of the latest one before it that was."""
    model, length, keys = refits.model, refits.window, context.keys
    space, (choice,) = Workspace(context, length), keys.choices
    cube, allocations = space.cube(model), keys.allocations(choice, length).read()
    for source, following in pairwise(sorted(computed)):
        if not (copies := range(source + 1, following)):
            continue
        cube.write(dict.fromkeys(copies, cube.recall(source)))
        (allocation,) = keys.names(choice, length, [source])
        (forecasts,) = keys.forecasts(model, length).read(
            keys.forecast_names(length, model, [source])
        )
        for index in copies:
            space.choose(choice, index, allocations[allocation])
            space.forecasts[model][index] = forecasts
    space.save()
