"""Sharing a plan's steps out among tasks, by the amount of work and the size of the cluster.

A task takes some windows through all their stages. Only what needs another task's portfolios waits
for a later round: strategies that are solved in order, and forecasts of what was bought before the
task's first window. Such a task starts as soon as those of its own and earlier dates are done, so a
strategy that is solved in order follows close behind the refits.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product

import numpy as np

from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.keys import Choice
from tailcast.tasks.planning.plan import Plan, Stage, Step

_SERIAL_SECONDS = 0.25
"""What a task costs the driver, scheduler and server together, with room to spare."""
_TURNS, _SHORTEST, _LONGEST = 6, 2.0, 20.0
"""Each worker gets about this many tasks, of between so many seconds, so that all end together."""


@dataclass(frozen=True)
class Batch:
    """The steps that one task carries out.

    `after` numbers the run's batches that must be done before it starts.
    """

    store: str
    run: str
    steps: tuple[Step, ...]
    label: str
    after: tuple[int, ...] = ()

    @property
    def stage(self) -> Stage:
        """The first of its stages, after which its task is named."""
        return self.steps[0].stage

    @property
    def seconds(self) -> float:
        return sum(step.seconds for step in self.steps)


def split_into_batches(
    context: RunContext, plan: Plan, workers: int, batch_size: int | None = None
) -> list[Batch]:
    """Share the plan out among tasks, listed so that each waits only for earlier ones."""
    return [batch for batches in rounds(context, plan, workers, batch_size) for batch in batches]


def task_count(seconds: float, workers: int) -> int:
    """Choose how many tasks to make of so much work.

    Workers that ask for tasks faster than the driver can serve them would only wait.
    """
    each = seconds / workers
    length = max(_SERIAL_SECONDS * workers, min(max(each / _TURNS, _SHORTEST), _LONGEST))
    return max(1, min(workers * max(1, round(each / length)), int(seconds / _SERIAL_SECONDS)))


def rounds(
    context: RunContext, plan: Plan, workers: int, batch_size: int | None = None
) -> list[list[Batch]]:
    """Share the plan out among batches, grouped in rounds.

    Batches are numbered through all rounds. Only those of the first round wait for no other.
    """
    shares: list[list[Step]] = []
    waiting = plan.steps
    if not _few_and_slow(plan.steps, workers):
        shares, waiting = _first_round(context, plan.steps, workers, batch_size)
    found = [shares] if shares else []
    edges = {
        (step.window, step.indices[0])
        for steps in shares
        for step in steps
        if step.stage == "refit"
    }
    for _, same in groupby(waiting, lambda step: (step.stage, step.turn)):
        found.append(_one_stage(context, list(same), workers, batch_size, edges))
    return _linked(context, found)


def _linked(context: RunContext, found: list[list[list[Step]]]) -> list[list[Batch]]:
    """Turn each round's shares of steps into batches that list the batches they wait for.

    Nothing depends on a later window. Within a round, only a chained strategy depends on anything.
    """
    folder, all_shares, linked = context.folder, list[list[Step]](), []
    for shares in found:
        batches, earlier_rounds = [], len(all_shares)
        for steps in shares:
            chain = {c for step in steps for c in step.choices if context.keys.chained(c)}
            after = tuple(
                number
                for number, others in enumerate(
                    all_shares if chain else all_shares[:earlier_rounds]
                )
                if any(
                    other.window == step.window
                    and other.indices[0] <= step.indices[-1]
                    and (number < earlier_rounds or chain.intersection(other.choices))
                    for other, step in product(others, steps)
                )
            )
            name = extent(context, steps)
            batches.append(Batch(str(folder.store.root), folder.id, tuple(steps), name, after))
            all_shares.append(steps)
        linked.append(batches)
    return linked


def _few_and_slow(steps: Sequence[Step], workers: int) -> bool:
    """Return whether sharing out whole windows would leave workers idle.

    That happens, for example, when an update refits several models.
    """
    windows = {(step.window, index) for step in steps for index in step.indices}
    refits = [step for step in steps if step.stage == "refit"]
    fits = sum(len(step.indices) for step in refits)
    slow = sum(step.seconds for step in refits) > _SHORTEST * len(windows)
    return slow and len(windows) < min(workers, fits)


def _first_round(
    context: RunContext, steps: list[Step], workers: int, batch_size: int | None
) -> tuple[list[list[Step]], list[Step]]:
    """Return the steps of each first-round task, and the steps left for later rounds."""
    keys = context.keys
    holders = {
        (keys.allocations(Choice(name), length).key)
        for name in context.study.portfolios
        for length in context.study.windows
    }
    unsolved: dict[int, set[int]] = defaultdict(set)
    in_order: dict[int, set[int]] = defaultdict(set)
    free = []
    for step in steps:
        chained = any(map(keys.follows_chain, step.choices))
        if any(keys.allocations(choice, step.window).key in holders for choice in step.choices):
            (in_order if chained else unsolved)[step.window].update(step.indices)
        if not chained:
            free.append(step)

    shares, taken = [], defaultdict[int, set[int]](set)
    origins = {length: context.timeline.origins(length) for length in context.study.windows}
    for windows in _cut(_costs(context, free), workers, batch_size):
        share = []
        for step in free:
            assigned = windows.get(step.window, set())
            indices = sorted(assigned.intersection(step.indices))
            if step.stage == "exceedance":
                elsewhere = (unsolved[step.window] - assigned) | in_order[step.window]
                origin = origins[step.window]
                indices = [i for i in indices if elsewhere.isdisjoint(range(origin[i], i + 1))]
            if indices:
                share.append(replace(step, indices=tuple(indices)))
                taken[id(step)].update(indices)
        shares += [share] if share else []
    if len(shares) <= workers:  # none has to queue, so the longest should be handed out first
        shares.sort(key=lambda share: -sum(step.seconds for step in share))
    left = (replace(s, indices=tuple(i for i in s.indices if i not in taken[id(s)])) for s in steps)
    return shares, [step for step in left if step.indices]


def _one_stage(
    context: RunContext,
    steps: list[Step],
    workers: int,
    batch_size: int | None,
    edges: set[tuple[int, int]],
) -> list[list[Step]]:
    """Share out steps that do not depend on each other among tasks.

    A chained strategy's windows are cut only where a batch of refits begins.
    """
    chains = [step for step in steps if any(map(context.keys.chained, step.choices))]
    free = [step for step in steps if step not in chains]
    costs = {(n, i): step.seconds_each for n, step in enumerate(free) for i in step.indices}
    links = [[link] for step in chains for link in _links(step, edges if workers > 1 else set())]
    return links + [
        [replace(free[n], indices=tuple(sorted(indices))) for n, indices in share.items()]
        for share in _cut(costs, workers, batch_size)
    ]


def _links(chain: Step, edges: set[tuple[int, int]]) -> list[Step]:
    firsts = sorted(index for length, index in edges if length == chain.window)
    parts: list[list[int]] = [[]]
    for part in np.split(np.array(chain.indices), np.searchsorted(chain.indices, firsts)):
        worthwhile = part.size and len(parts[-1]) * chain.seconds_each > _SERIAL_SECONDS
        parts[-1:] = [parts[-1], part.tolist()] if worthwhile else [parts[-1] + part.tolist()]
    return [replace(chain, indices=tuple(part)) for part in parts]


def _costs(context: RunContext, steps: Sequence[Step]) -> dict[tuple[int, int], float]:
    """Estimate the seconds of each window, by its length and index."""
    costs: dict[tuple[int, int], float] = defaultdict(float)
    for step in steps:
        for index in step.indices:
            costs[step.window, index] += step.seconds_each
    if context.study.exceedance and context.study.exceedance.replicates:
        # The last window also finds the simulation error, which takes about as long again.
        for length in {step.window for step in steps}:
            if (last := (length, len(context.timeline.stops(length)) - 1)) in costs:
                costs[last] *= 2
    return costs


def _cut(
    costs: dict[tuple[int, int], float], workers: int, batch_size: int | None
) -> list[dict[int, set[int]]]:
    """Group neighbouring (series, index) pairs into shares of equal cost.

    With a `batch_size`, each share has at most that many pairs instead.
    """
    ordered = sorted(costs)
    if batch_size:
        series = [(key, [i for _, i in pairs]) for key, pairs in groupby(ordered, lambda p: p[0])]
        return [
            {key: set(part.tolist())}
            for key, indices in series
            for part in np.array_split(indices, math.ceil(len(indices) / batch_size))
        ]
    total, before = sum(costs.values()), 0.0
    count = task_count(total, workers)
    shares: dict[int, dict[int, set[int]]] = defaultdict(dict)
    for key, index in ordered:
        middle = before + costs[key, index] / 2
        shares[int(count * middle / total)].setdefault(key, set()).add(index)
        before += costs[key, index]
    return list(shares.values())


def extent(context: RunContext, steps: Sequence[Step]) -> str:
    """Say what the steps cover, like "hr, ha, window 250, 2002-03-01 to 2003-05-02"."""
    subjects = ", ".join(dict.fromkeys(step.subject for step in steps))
    lengths = " and ".join(dict.fromkeys(str(step.window) for step in steps))
    ends = [context.timeline.end_dates(s.window)[[s.indices[0], s.indices[-1]]] for s in steps]
    return f"{subjects}, window {lengths}, {np.min(ends)} to {np.max(ends)}"
