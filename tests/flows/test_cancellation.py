"""Cancelling in Prefect, as its UI does: by setting a flow run's state to Cancelling."""

import time

import pytest

import tailcast
from support import ask, assert_same_results, flow_run_named, tiny_study, write_study
from tailcast.flows.launch import launch
from tailcast.flows.session import Compute
from tailcast.flows.sweep import launch_sweep
from tailcast.flows.update import launch_update
from tailcast.storage.grid import Grid
from tailcast.storage.store import Store
from tailcast.tasks.variants import plan_sweep


def cancelling(api_url, flow, stage="", error=False):
    """A listener that cancels the running `flow` once a backtest has come to `stage`."""

    def running(name):
        query = {
            "flows": {"name": {"any_": [name]}},
            "flow_runs": {"state": {"type": {"any_": ["RUNNING"]}}},
        }
        return ask(api_url, "/flow_runs/filter", **query, sort="START_TIME_DESC", limit=1)

    def listener(now, share):
        from prefect.runtime import flow_run

        if not listener.names and flow_run.flow_name == "backtest" and now.startswith(stage):
            (target,) = running(flow)
            listener.names = {target["name"], flow_run.name}
            ask(api_url, f"/flow_runs/{target['id']}/set_state", state={"type": "CANCELLING"})
            if error:
                raise RuntimeError("what a library makes of a deployment's signal")
            time.sleep(1.1)  # or so small a run could end between two looks

    listener.names = set()
    return listener


def states(api_url, names):
    return {flow_run_named(api_url, name)["state_type"] for name in names}


def test_a_cancelled_run_stops_and_resumes(tiny_run, prices, tmp_path, scheduler, api_url):
    study = tailcast.load_study(tiny_study(), {"data.prices": prices})
    listener = cancelling(api_url, "backtest", "Optimising")
    with pytest.raises(tailcast.TailcastError, match=r"run \S+ was cancelled in Prefect"):
        launch(study, Store.at(tmp_path), scheduler=scheduler, listener=listener)
    assert tailcast.runs(tmp_path)["status"].tolist() == ["cancelled"]
    assert states(api_url, listener.names) == {"CANCELLED"}

    resumed = tailcast.run(study, tmp_path, scheduler=scheduler)
    assert resumed.work == {"windows": 13, "fitted": 0, "optimised": 13}
    assert_same_results(resumed, tiny_run)


@pytest.mark.slow
@pytest.mark.parametrize(("flow", "error"), [("sweep", 0), ("backtest", 0), ("sweep", 1)])
def test_a_cancelled_sweep_goes_no_further(flow, error, prices, tmp_path, scheduler, api_url):
    store, listener = Store.at(tmp_path / "store"), cancelling(api_url, flow, error=error)
    study = write_study(tmp_path, tiny_study(), prices)
    plan = plan_sweep(study, {}, Grid.of({"seed": [0, 1]}), store)
    with pytest.raises(tailcast.TailcastError, match=r"sweep \S+ was cancelled in Prefect"):
        launch_sweep(plan, store, Compute(scheduler=scheduler), listener)
    (sweep,) = tailcast.sweeps(store.root).itertuples()
    assert [sweep.status, *tailcast.runs(store.root)["status"]] == ["cancelled"] * 2
    assert states(api_url, {sweep.id, *listener.names}) == {"CANCELLED"}


@pytest.mark.slow
@pytest.mark.parametrize(("flow", "stage"), [("update", "Done"), ("backtest", "Refitting")])
def test_a_cancelled_update_publishes_nothing(flow, stage, prices, tmp_path, scheduler, api_url):
    study = tailcast.load_study(tiny_study(name=f"cancel-{flow}"), {"data.prices": prices})
    listener = cancelling(api_url, flow, stage)
    with pytest.raises(tailcast.TailcastError, match="was cancelled in Prefect"):
        launch_update(study, Store.at(tmp_path), Compute(scheduler=scheduler), listener=listener)
    assert tailcast.runs(tmp_path)["status"].tolist() == ["cancelled"]
    assert not list(tmp_path.rglob("bulletin*"))
    assert states(api_url, {f"cancel-{flow} to 2001-10-25", *listener.names}) == {"CANCELLED"}
