"""A served update is never lost unseen: not to a restart, and not to a busy database."""

import json
import os
import signal
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import psutil
import pytest

from served import serving, start
from support import LOCALLY, alive, ask, send, tiny_study, wait_until, write_study
from tailcast.flows.runtime.server import locks
from tailcast.flows.runtime.server.api import connected_to
from tailcast.flows.runtime.server.lost_runs import close_lost_runs

pytestmark = pytest.mark.slow


def state_of(service, run):
    return send("GET", f"{service.api}/flow_runs/{run}").json()["state_name"]


def slots_taken(service, deployment="update/weekday"):
    found = send("GET", f"{service.api}/deployments/name/{deployment}").json()
    return found["global_concurrency_limit"]["active_slots"]


@pytest.mark.parametrize(
    ("state", "stop"),
    [("Submitting", signal.SIGTERM), ("Running", signal.SIGTERM), ("Running", signal.SIGKILL)],
)
def test_after_a_restart_the_slot_is_free_and_the_lost_update_has_alerted(
    state, stop, tmp_path, prices, new_home, monkeypatch
):
    home = new_home()
    slow = {"rebalance": 1, "models": {"ha": {"marginal": "gh", "copula": "gaussian"}}}
    write_study(tmp_path, tiny_study(**slow), prices)
    options = ("--port", 0, "--workers", 1)
    with serving(tmp_path, *options, PREFECT_HOME=str(home)) as service:
        password = (home / "tailcast-password").read_text().strip()
        monkeypatch.setenv("PREFECT_API_AUTH_STRING", password)
        lost = start(service, "weekday")["id"]
        wait_until(lambda: state_of(service, lost) == state)
        family = [service.process, *service.process.children(recursive=True)]
        for process in family if stop == signal.SIGKILL else family[:1]:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(stop)
        wait_until(lambda: not any(map(alive, family)), 120)

    with serving(tmp_path, *options, PREFECT_HOME=str(home)) as service:
        (path,) = wait_until(lambda: list(tmp_path.glob("tailcast-store/alerts/2*.json")), pause=1)
        alert = json.loads(path.read_text())
        assert (alert["event"], alert["study"]) == ("tailcast.update.failed", "small")
        assert state_of(service, lost) in ("Crashed", "Failed")
        assert slots_taken(service) == 0
        assert ask(service.api, "/flow_runs/count", flows={"name": {"any_": ["alert"]}}) == 1
        following = start(service, "weekday")["id"]
        wait_until(lambda: state_of(service, following) == "Running")


@pytest.fixture(scope="module")
def service(tmp_path_factory, prices, new_home):
    folder, home = tmp_path_factory.mktemp("served"), new_home()
    write_study(folder, tiny_study(), prices)
    given = {"PREFECT_SERVER_API_AUTH_STRING": os.environ["PREFECT_API_AUTH_STRING"]}
    with serving(folder, "--port", 0, PREFECT_HOME=str(home), **given) as service:
        yield service


class Pool:
    """A work pool whose workers are only records, so that a run can be left in any state."""

    def __init__(self, service):
        self.service, self.name = service, uuid.uuid4().hex
        ask(service.api, "/work_pools/", name=self.name, type="process")

    def add_worker(self, prefix=locks.WORKER_PREFIX):
        name = f"{prefix}{uuid.uuid4()}"
        send("POST", f"{self.service.api}/work_pools/{self.name}/workers/heartbeat", {"name": name})
        return name

    def add_ended_worker(self):
        with locks.holding(name := self.add_worker()):
            return name

    def add_run(self, worker, *states, flow="update"):
        api, flow_id = self.service.api, ask(self.service.api, "/flows/", name=flow)["id"]
        where = {"work_pool_name": self.name, "concurrency_limit": 1}
        deployment = ask(api, "/deployments/", name=self.name, flow_id=flow_id, **where)["id"]
        labels = {"prefect.worker.name": worker} if worker else {}
        run = ask(api, f"/deployments/{deployment}/create_flow_run", labels=labels)["id"]
        send("PATCH", f"{api}/flow_runs/{run}", {"infrastructure_pid": str(os.getpid())})
        for name in ("Pending", *states):
            state = {"type": "PENDING" if name == "Submitting" else name.upper(), "name": name}
            ask(api, f"/flow_runs/{run}/set_state", state=state)
        return run

    def close_lost_runs(self):
        with connected_to(self.service.api, os.environ["PREFECT_API_AUTH_STRING"]):
            close_lost_runs(self.name)


@pytest.fixture
def pool(service):
    return Pool(service)


@pytest.fixture
def alerted(monkeypatch):
    """The flow runs for which an alert was sent."""
    runs = []
    target = "tailcast.flows.runtime.server.lost_runs.emit_failure"
    monkeypatch.setattr(target, lambda study, cause, run: runs.append(str(run)))
    return runs


@pytest.mark.parametrize(
    ("states", "ending", "alerts"),
    [
        ([], "Crashed", 1),
        (["Submitting"], "Crashed", 1),
        (["Running"], "Crashed", 1),
        (["Running", "Crashed"], "Crashed", 1),
        (["Running", "Cancelling"], "Cancelled", 0),
        (["Running", "Completed"], "Completed", 0),
    ],
)
def test_an_ended_workers_update_is_closed_once(service, pool, alerted, states, ending, alerts):
    worker = pool.add_ended_worker()
    run = pool.add_run(worker if states else None, *states)
    with locks.holding(pool.add_worker()):
        pool.close_lost_runs()
        pool.close_lost_runs()
    assert (state_of(service, run), alerted) == (ending, [run] * alerts)
    assert slots_taken(service, f"update/{pool.name}") == 0


@pytest.mark.parametrize("states", [[], ["Submitting"], ["Running"]])
@pytest.mark.parametrize("prefix", [locks.WORKER_PREFIX, "started by hand "])
def test_a_live_workers_update_is_left_alone(service, pool, alerted, states, prefix):
    pool.add_ended_worker()
    with locks.holding(worker := pool.add_worker(prefix)):
        run = pool.add_run(worker if states else None, *states)
        pool.close_lost_runs()
    assert (state_of(service, run), alerted) == (["Pending", *states][-1], [])
    assert slots_taken(service, f"update/{pool.name}") == 1


def test_the_update_of_a_worker_that_prefect_does_not_list_is_closed(service, pool, alerted):
    run = pool.add_run("of another container", "Submitting")
    pool.close_lost_runs()
    assert (state_of(service, run), alerted) == ("Crashed", [run])


def test_a_lost_alert_is_scheduled_again(service, pool, alerted):
    run = pool.add_run(pool.add_ended_worker(), "Submitting", flow="alert")
    pool.close_lost_runs()
    assert (state_of(service, run), alerted) == ("Scheduled", [])


def test_the_run_button_works_while_others_write(service):
    """Like the UI, and unlike `ask`, this does not try again after a 503."""
    deployment = send("GET", f"{service.api}/deployments/name/update/weekday").json()["id"]
    url = f"{service.api}/deployments/{deployment}/create_flow_run"
    later = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2100-01-01T00:00:00Z"}}
    password = tuple(os.environ["PREFECT_API_AUTH_STRING"].split(":"))

    def press(_):
        return httpx.post(url, json={"state": later}, auth=password, **LOCALLY).status_code

    with ThreadPoolExecutor(4) as users:
        assert list(users.map(press, range(60))) == [201] * 60
