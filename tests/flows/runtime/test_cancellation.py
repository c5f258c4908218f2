"""Cancelling in Prefect, as its UI does: by setting a flow run's state to Cancelling."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client

import tailcast
from support import (
    ask,
    assert_same_results,
    flow_run_named,
    sample_prices,
    tiny_study,
    wait_until,
    write_study,
)
from tailcast.flows.runtime.cluster.local import client_options
from tailcast.flows.runtime.launch import launch
from tailcast.flows.runtime.session import Compute
from tailcast.flows.sweep import launch_sweep
from tailcast.flows.update import launch_update
from tailcast.storage.inputs.sweep_grid import SweepGrid
from tailcast.storage.store import Store
from tailcast.tasks.planning.variants import plan_sweep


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


@pytest.mark.parametrize(
    "stage", ["Writing results", pytest.param("Backtesting", marks=pytest.mark.slow)]
)
def test_a_cancelled_run_stops_and_resumes(stage, tiny_run, prices, tmp_path, scheduler, api_url):
    study = tailcast.load_study(tiny_study(), {"data.prices": prices})
    listener = cancelling(api_url, "backtest", stage)
    with pytest.raises(tailcast.TailcastError, match=r"run \S+ was cancelled in Prefect"):
        launch(study, Store.at(tmp_path), scheduler=scheduler, listener=listener)
    assert tailcast.runs(tmp_path)["status"].tolist() == ["cancelled"]
    assert states(api_url, listener.names) == {"CANCELLED"}

    resumed = tailcast.run(study, tmp_path, scheduler=scheduler)
    assert resumed.work == {"windows": 13, "fitted": 0, "optimised": 0}
    assert_same_results(resumed, tiny_run)


@pytest.mark.slow
@pytest.mark.parametrize(("flow", "error"), [("sweep", 0), ("backtest", 0), ("sweep", 1)])
def test_a_cancelled_sweep_goes_no_further(flow, error, prices, tmp_path, scheduler, api_url):
    store, listener = Store.at(tmp_path / "store"), cancelling(api_url, flow, error=error)
    study = write_study(tmp_path, tiny_study(), prices)
    plan = plan_sweep(study, {}, SweepGrid.of({"seed": [0, 1]}), store)
    with pytest.raises(tailcast.TailcastError, match=r"sweep \S+ was cancelled in Prefect"):
        launch_sweep(plan, store, Compute(scheduler=scheduler), listener)
    (sweep,) = tailcast.sweeps(store.root).itertuples()
    assert [sweep.status, *tailcast.runs(store.root)["status"]] == ["cancelled"] * 2
    assert states(api_url, {sweep.id, *listener.names}) == {"CANCELLED"}


@pytest.mark.slow
@pytest.mark.parametrize(("flow", "stage"), [("update", "Finishing"), ("backtest", "Refitting")])
def test_a_cancelled_update_publishes_nothing(flow, stage, prices, tmp_path, scheduler, api_url):
    study = tailcast.load_study(tiny_study(name=f"cancel-{flow}"), {"data.prices": prices})
    listener = cancelling(api_url, flow, stage)
    with pytest.raises(tailcast.TailcastError, match="was cancelled in Prefect"):
        launch_update(study, Store.at(tmp_path), Compute(scheduler=scheduler), listener=listener)
    assert tailcast.runs(tmp_path)["status"].tolist() == ["cancelled"]
    assert not list(tmp_path.rglob("bulletin*"))
    assert states(api_url, {f"cancel-{flow} to 2001-10-25", *listener.names}) == {"CANCELLED"}


@pytest.mark.slow
def test_a_running_task_stops_too_and_the_run_can_be_pruned(tmp_path, scheduler, api_url, cli):
    slow = {"ha": {"marginal": "gh", "copula": "t"}}
    study = tiny_study(models=slow, windows=[250], rebalance=1)
    options = {"prices": sample_prices(750, 4), "scheduler": scheduler, "batch_size": 1000}

    def tasks():
        return ask(api_url, "/task_runs/filter", flow_runs={"name": {"any_": [name]}})

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(tailcast.run, study, tmp_path / "store", **options)
        name = wait_until(lambda: list(tmp_path.glob("store/runs/*/run.json")))[0].parent.name
        flow_run = wait_until(tasks, pause=0.3)[0]["flow_run_id"]
        ask(api_url, f"/flow_runs/{flow_run}/set_state", state={"type": "CANCELLING"})
        with pytest.raises(tailcast.TailcastError, match="was cancelled"):
            running.result(300)
    with Client(scheduler, **client_options(scheduler)) as client:
        wait_until(
            lambda: not any(client.run(lambda dask_worker: dask_worker.active_keys).values())
        )
    assert not list(tmp_path.glob("store/cubes/*/*.zarr/summary/c/*"))
    wait_until(lambda: [task["state_type"] for task in tasks()] == ["CANCELLED"], pause=0.3)
    cli("store", "prune", "--failed", "--store", tmp_path / "store")
    assert tailcast.runs(tmp_path / "store").empty
