"""The short cuts at a run's start, each of which must end where the long way does."""

import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

import tailcast
from support import assert_same_results, tiny_study
from tailcast.flows.runtime.server.server_process import _listen


@pytest.fixture
def store(tiny_run, tmp_path):
    return shutil.copytree(tiny_run.path.parent.parent, tmp_path / "store")


def test_a_repeated_run_starts_no_cluster(tiny_run, store, prices, monkeypatch):
    monkeypatch.delattr("tailcast.flows.runtime.cluster.local.Child")
    assert_same_results(tailcast.run(tiny_study(), store, prices=prices), tiny_run)


@pytest.mark.slow
def test_a_repeated_run_that_finds_work_starts_one(tiny_run, store, prices):
    shutil.rmtree(store / "cubes")
    run = tailcast.run(tiny_study(), store, prices=prices, workers=1)
    assert run.work["fitted"] == run.work["windows"]
    assert_same_results(run, tiny_run)


@pytest.mark.slow
def test_a_new_database_is_the_one_that_prefect_would_make(tmp_path):
    def schema(home, script):
        env = {**os.environ, "PREFECT_HOME": str(home)}
        subprocess.run([sys.executable, "-c", script], env=env, check=True, timeout=300)
        with closing(sqlite3.connect(home / "prefect.db")) as database:
            # A table's constraints come in any order.
            return {
                frozenset(map(str.strip, own.replace(",", "").splitlines()))
                for own in database.iterdump()
            }

    ours = "from tailcast.flows.runtime.server.new_database import *; create_if_missing()"
    theirs = (
        "import asyncio; from prefect.server.database import provide_database_interface as get; "
        "asyncio.run(get().create_db())"
    )
    assert schema(tmp_path / "ours", ours) == schema(tmp_path / "theirs", theirs)


_ROUTES = """
import json, sys
from contextlib import nullcontext
from starlette.testclient import TestClient
from tailcast.flows.runtime.server.lazy_routes import add_routes, postponing_routes

with postponing_routes() if sys.argv[1] == "lazy" else nullcontext([]) as routes:
    from prefect.server.api.server import create_app
app = create_app(ephemeral=True)
add_routes(app.api_app, routes)
client = TestClient(app, headers={"Authorization": "Basic YTpi"})
answers = [
    client.get("/api/hello"),
    client.get("/api/hello", headers={"Authorization": ""}),
    client.get("/api/hello", headers={"X-PREFECT-API-VERSION": "0.0.1"}),
    client.get("/api/flow_runs/no-uuid"),
    client.post("/api/flow_runs/filter", json={"limit": "many"}),
    client.put("/api/flow_runs/filter"),
    client.post("/api/flows", follow_redirects=False),
    client.get("/api/absent"),
]
built = sum("_route" in vars(route) for route in routes)
print(json.dumps([[[answer.status_code, answer.text] for answer in answers], built, len(routes)]))
"""


@pytest.mark.slow
def test_routes_built_on_demand_answer_as_prefects_own(tmp_path):
    def ask(how):
        env = {**os.environ, "PREFECT_HOME": str(tmp_path), "PREFECT_SERVER_API_AUTH_STRING": "a:b"}
        return json.loads(subprocess.check_output([sys.executable, "-c", _ROUTES, how], env=env))

    answers, built, declared = ask("lazy")
    assert answers == ask("eager")[0]
    assert [status for status, _ in answers[:3]] == [200, 401, 400]
    assert 0 < built < declared / 10


def test_the_server_sends_its_answers_without_waiting_for_acknowledgements():
    with _listen(0) as listener, socket.create_connection(listener.getsockname()):
        connection, _ = listener.accept()
        with connection:
            assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
