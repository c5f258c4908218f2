"""prefect.yaml on a server and a worker that are started the way the docs say."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

import tailcast
from support import (
    ROOT,
    answers,
    ask,
    assert_same_results,
    free_port,
    send,
    snapshot,
    started,
    tiny_study,
    wait_until,
    write_study,
)

PREFECT = [sys.executable, "-m", "prefect"]


def test_relative_paths_are_refused():
    from tailcast.flows.deployed import run_study

    with pytest.raises(tailcast.InputError, match="store must be an absolute path"):
        run_study.fn(str(ROOT / "studies" / "clayton-cvar.yaml"), "store")


def test_the_package_ships_the_repositorys_deployments():
    assert (ROOT / "app/data/prefect.yaml").read_text() == (ROOT / "prefect.yaml").read_text()


@pytest.fixture(scope="module")
def site(tmp_path_factory, prices, new_home, scheduler):
    """Its worker inherits the credentials of the shared cluster."""
    folder, port = tmp_path_factory.mktemp("site"), free_port()
    api = f"http://127.0.0.1:{port}/api"
    env = {
        **os.environ,
        "PREFECT_HOME": str(new_home()),
        "PREFECT_API_URL": api,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "3",
        "PREFECT_WORKER_QUERY_SECONDS": "2",
        "TAILCAST_STUDY": str(write_study(folder, tiny_study(), prices)),
        "TAILCAST_STORE": str(folder / "store"),
    }
    worker = "worker start --pool tailcast --type process --install-policy never"
    with ExitStack() as running:
        for arguments, ready in (
            (f"server start --host 127.0.0.1 --port {port}", "/health"),
            (worker, "/work_pools/tailcast"),
        ):
            running.enter_context(started(*PREFECT, *arguments.split(), env=env, cwd=folder))
            wait_until(lambda ready=ready: answers(api + ready), pause=0.5)
        deploy = [*PREFECT, "--no-prompt", "deploy", "--all"]
        subprocess.run(deploy, env=env, cwd=ROOT, check=True, timeout=400)
        found = {own["name"]: own for own in ask(api, "/deployments/filter")}
        for own in found.values():
            for schedule in own["schedules"]:  # or a test on a weekday evening would meet them
                send("DELETE", f"{api}/deployments/{own['id']}/schedules/{schedule['id']}")
        yield SimpleNamespace(api=api, folder=folder, store=folder / "store", deployments=found)


def ended(site, deployment, count):
    """The deployment's flow runs in order, once `count` have ended."""
    query = {
        "deployments": {"name": {"any_": [deployment]}},
        "flow_runs": {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}},
        "sort": "START_TIME_ASC",
    }
    wait_until(lambda: ask(site.api, "/flow_runs/count", **query) >= count, 400, pause=1)
    runs = ask(site.api, "/flow_runs/filter", **query)
    assert [run["state_type"] for run in runs] == ["COMPLETED"] * count, runs[-1]["state"]
    return runs


def artifacts_of(site, run):
    found = ask(site.api, "/artifacts/filter", flow_runs={"id": {"any_": [run["id"]]}})
    return {own["key"] for own in found}


@pytest.mark.slow
def test_the_deployments_have_schedules_a_limit_and_forms(site):
    update = site.deployments["weekday"]
    (evening,) = (own["schedule"] for own in update["schedules"])
    assert (evening["cron"], evening["timezone"]) == ("30 18 * * 1-5", "America/New_York")
    assert update["global_concurrency_limit"]["limit"] == 1
    assert site.deployments["backtest"]["schedules"][0]["schedule"]["cron"] == "0 6 * * 6"
    assert not site.deployments["on-demand"]["schedules"]
    for deployment in site.deployments.values():
        fields = deployment["parameter_openapi_schema"]["properties"].values()
        assert all(f["description"] and {"type", "anyOf"} & set(f) for f in fields)


@pytest.mark.slow
def test_a_schedule_computes_only_the_new_windows(site, prices, tiny_run, scheduler):
    def fire(count):
        soon = datetime.now(UTC) + timedelta(seconds=12)
        once = {
            "schedule": {"rrule": f"DTSTART:{soon:%Y%m%dT%H%M%S}Z\nRRULE:FREQ=DAILY;COUNT=2"},
            "parameters": {"scheduler": scheduler},
        }
        path = f"{site.api}/deployments/{site.deployments['weekday']['id']}/schedules"
        send("POST", path, [once])
        assert ended(site, "weekday", count)[-1]["auto_scheduled"]
        return tailcast.open_run(store=site.store)

    prices[:-5].to_csv(site.folder / "prices.csv")
    first = fire(1)
    assert first.work == {"windows": 12, "fitted": 12, "optimised": 12}
    ended(site, "record", len(json.loads((first.path / "bulletin.json").read_text())["alerts"]))
    stored = snapshot(site.store)

    prices.to_csv(site.folder / "prices.csv")
    second = fire(2)
    assert second.work == {"windows": 13, "fitted": 1, "optimised": 1}
    assert_same_results(second, tiny_run)
    assert stored.items() <= snapshot(site.store).items()
    last = ended(site, "weekday", 2)[-1]
    assert "small to 2001-10-25: " in last["name"] and "data stale" in last["name"]
    assert {"tailcast-bulletin-small", "tailcast-summary"} <= artifacts_of(site, last)
    wait_until(lambda: ended(site, "weekday", 2)[-1]["state_name"] != "Completed", 60, pause=1)

    # The prices are of 2001, so each update found them stale, and the automation recorded that.
    raised = [
        alert
        for run in (first, second)
        for alert in json.loads((run.path / "bulletin.json").read_text())["alerts"]
    ]
    ended(site, "record", len(raised))
    kept = [json.loads(path.read_text()) for path in site.store.glob("alerts/*.json")]
    assert sorted(own["message"] for own in kept) == sorted(own["message"] for own in raised)
    assert [own["event"] for own in kept].count("tailcast.data.stale") == 2


@pytest.mark.slow
def test_the_backtest_and_the_sweep_run_on_the_worker(site, prices, tiny_run, scheduler, tmp_path):
    study, runs = str(write_study(tmp_path, tiny_study(), prices)), {}
    for name, more in (("backtest", {}), ("on-demand", {"vary": ["seed=0"]})):
        given = {"study": study, "store": str(tmp_path / "store"), "scheduler": scheduler, **more}
        path = f"/deployments/{site.deployments[name]['id']}/create_flow_run"
        ask(site.api, path, parameters=given)
        (runs[name],) = ended(site, name, 1)
    assert_same_results(tailcast.open_run(store=tmp_path / "store"), tiny_run)
    sweep = tailcast.open_sweep(store=tmp_path / "store")
    assert [run["name"] for run in runs.values()] == ["small to 2001-10-25", f"{sweep.id} by seed"]
    assert {"tailcast-summary", "tailcast-wealth-100"} <= artifacts_of(site, runs["backtest"])
    assert "tailcast-sweep" in artifacts_of(site, runs["on-demand"])
