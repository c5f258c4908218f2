from itertools import product

import pytest

from support import small_study
from tailcast import TailcastError
from tailcast.storage.inputs.study_file import load_study
from tailcast.storage.store import Store
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.batches import rounds, task_count
from tailcast.tasks.planning.inputs import check_inputs
from tailcast.tasks.planning.plan import Planner

STAGES = ("refit", "frontier", "exceedance")


@pytest.fixture
def context(tmp_path, prices):
    def build(overrides=None):
        inputs = check_inputs(
            load_study(small_study(), {"data.prices": prices, **(overrides or {})})
        )
        return RunContext.of(RunFolder.create(Store.at(tmp_path), inputs.study, inputs.prices, []))

    return build


def shared_out(context, workers=2, batch_size=None):
    return rounds(context, Planner(context).plan(), workers, batch_size)


def covered(batches, stage, model="hr", length=60):
    steps = (step for batch in batches for step in batch.steps)
    return [s.indices for s in steps if (s.stage, s.model, s.window) == (stage, model, length)]


def test_one_round_takes_each_window_once_through_every_stage(context):
    (batches,) = shared_out(context(), batch_size=4)
    for stage, (length, count) in product(STAGES, ((60, 21), (100, 13))):
        shares = covered(batches, stage, length=length)
        assert [index for share in shares for index in share] == list(range(count))
        assert max(map(len, shares)) == 4


def test_a_matched_strategy_comes_after_its_target(context):
    ((batch, *_),) = shared_out(context(), batch_size=4)
    solved = [c.strategy for step in batch.steps for c in step.choices if not c.frontier]
    assert solved == ["HR", "HA", "M"]


def test_only_forecasts_of_another_tasks_orders_wait(context):
    lagged = context({"lag": 7, "exceedance.portfolios": ["HR"], "windows": [60]})
    _, second = shared_out(lagged, batch_size=7)
    assert {step.stage for batch in second for step in batch.steps} == {"exceedance"}
    assert covered(second, "exceedance") == [(7, 8, 14, 15)]


def test_a_few_slow_fits_are_spread_over_the_workers(context):
    slow = {"marginal": "gh", "copula": "skew-t", "estimation": "eml"}
    changes = {"windows": [161], "models.hr": slow, "models.ha": {**slow, "marginal": "nig"}}
    assert [len(batches) for batches in shared_out(context(changes), workers=1)] == [1]
    assert len(shared_out(context(changes), workers=4)[0]) >= 2


@pytest.mark.parametrize(
    ("seconds", "workers", "count"),
    [(0.1, 2, 1), (2, 2, 2), (60, 2, 12), (2400, 2, 120), (2400, 100, 100), (5, 100, 20)],
)
def test_tasks_are_sized_from_the_work_and_the_cluster(seconds, workers, count):
    assert task_count(seconds, workers) == count


def test_two_names_for_one_model_are_fitted_once(context):
    plan = Planner(context({"models.twin": {"joint": "historical"}})).plan()
    assert plan.fitted == 3 * (21 + 13)


@pytest.mark.parametrize(
    ("key", "value", "cube_changes", "changed"),
    [
        ("seed", 1, True, "HR HA M"),
        ("scenarios", 128, True, "HR HA M"),
        ("sampling", "pseudo", True, "HR HA M"),
        ("common_random_numbers", True, True, "HR HA M"),
        ("data.returns", "log", True, "HR HA M"),
        ("data.assets", ["BAC", "AAPL", "CVX", "GE"], True, "HR HA M"),
        ("models.hr.marginal.nu_bounds", [3, 200], True, "HR"),
        ("models.hr.copula", "gaussian", True, "HR"),
        ("strategies.HA.limit", 0.04, False, "HA M"),
        ("strategies.HR.level", 0.9, False, "HR"),
        ("strategies.HR.bounds", [0, 1], False, "HR"),
        ("strategies.HR.expected_returns", "model", False, "HR"),
        ("strategies.M.match", "equal", False, "M"),
        ("lag", 1, False, ""),
        ("name", "other", False, ""),
    ],
)
def test_keys_change_with_exactly_what_determines_them(context, key, value, cube_changes, changed):
    from tailcast.tasks.planning.keys import Choice

    before, after = context(), context({key: value})
    assert (
        before.keys.cube_spec("hr", 60).key != after.keys.cube_spec("hr", 60).key
    ) == cube_changes
    differing = [
        name
        for name in ("HR", "HA", "M")
        if before.keys.allocations(Choice(name), 60).key
        != after.keys.allocations(Choice(name), 60).key
    ]
    assert differing == changed.split()


def test_a_new_numerics_version_changes_the_keys(context, monkeypatch):
    before = context().keys.cube_spec("history", 60).key
    monkeypatch.setattr("tailcast.storage.store.cache.cubes.NUMERICS_VERSION", 10**6)
    assert context().keys.cube_spec("history", 60).key != before


def test_cubes_larger_than_the_disk_are_refused(context, monkeypatch):
    monkeypatch.setattr("tailcast.storage.store.cache.cubes.CubeSpec.window_bytes", 10**15)
    with pytest.raises(TailcastError, match="B free; use fewer scenarios"):
        Planner(context()).plan()


def test_with_a_worker_for_each_batch_the_longest_go_first_and_the_last_window_counts_twice(
    context, monkeypatch
):
    monkeypatch.setattr("tailcast.tasks.planning.batches.task_count", lambda *_: 5)

    def sizes(replicates):
        keys = {"windows": [60], "exceedance.replicates": replicates}
        first_round = shared_out(context(keys), workers=5)[0]
        seconds = [batch.seconds for batch in first_round]
        assert seconds == sorted(seconds, reverse=True)
        return [len(share) for share in sorted(covered(first_round, "refit"))]

    plain, with_error = sizes(0), sizes(8)
    assert sum(plain) == sum(with_error) == 21
    assert with_error[-1] == plain[-1] - 1
