import pytest

from support import small_study
from tailcast import TailcastError
from tailcast.storage.inputs.study_file import load_study
from tailcast.storage.store import Store
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.inputs import check_inputs
from tailcast.tasks.planning.plan import Planner


@pytest.fixture
def context(tmp_path, prices):
    def build(overrides=None):
        inputs = check_inputs(
            load_study(small_study(), {"data.prices": prices, **(overrides or {})})
        )
        return RunContext.of(RunFolder.create(Store.at(tmp_path), inputs.study, inputs.prices, []))

    return build


def test_batches_cover_each_window_once(context):
    plan = Planner(context(), batch_size=4).plan()
    for length, count in ((60, 21), (100, 13)):
        batches = [b.indices for b in plan.refits if (b.model, b.window) == ("hr", length)]
        assert [index for batch in batches for index in batch] == list(range(count))
        assert max(map(len, batches)) == 4


def test_a_matched_strategy_waits_for_its_target(context):
    turns = Planner(context()).plan().frontiers
    solved = [{c.strategy for b in turn for c in b.choices if not c.frontier} for turn in turns]
    assert solved == [{"HR", "HA"}, {"M"}]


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
