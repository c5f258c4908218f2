"""`tailcast serve`, and its Prefect UI in a real browser."""

import asyncio
import json
import os
import signal
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import httpx
import psutil
import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings
from starlette.responses import PlainTextResponse

import tailcast
from served import NEW_YEAR, browsing, log_in, serving, start
from support import (
    LOCALLY,
    ROOT,
    TAILCAST,
    alive,
    ask,
    command,
    flow_run_named,
    logs_of,
    send,
    started,
    tiny_study,
    wait_until,
    write_study,
)
from tailcast.flows.runtime.server.origins import OriginGuard, own_origins
from tailcast.flows.runtime.server.schedules import in_words
from tailcast.flows.runtime.server.serve import read_deployments

NAME = "<b id=x>*HA*|[a](b)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--cron", "evenings"], "evenings"),
        (["--timezone", "Europe/Atlantis"], "Europe/Atlantis"),
        (["--workers", "0"], "workers must be at least 1"),
        (["gone.yaml"], "cannot read the study file"),
    ],
)
def test_bad_options_are_refused(cli, arguments, message):
    (line,) = cli("serve", *arguments, code=2).err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("cron", "zone", "words"),
    [
        ("30 18 * * 1-5", "America/New_York", "weekdays at 18:30, New York time"),
        ("0 6 * * sat", "UTC", "Saturdays at 06:00, UTC"),
        ("0 18 L * *", "Etc/GMT+5", "at 18:00 on the last day of every month, Etc/GMT+5"),
        ("@daily", "Asia/Tokyo", "by the rule @daily, Tokyo time"),
        ("0 18 * * * 30", "UTC", "by the rule 0 18 * * * 30, UTC"),
        ("0 18 */2 * 1", "UTC", "by the rule 0 18 */2 * 1, UTC"),
    ],
)
def test_schedules_are_told_in_words(cron, zone, words):
    assert in_words(cron, zone) == words


def test_workers_go_to_the_deployments_that_compute():
    project = read_deployments((ROOT / "prefect.yaml").read_text(), None, None, workers=3)
    found = {own["name"]: own["parameters"].get("workers") for own in project["deployments"]}
    assert found == {"weekday": 3, "backtest": 3, "on-demand": 3, "record": None}


def test_a_taken_port_is_named_and_the_demo_is_the_default(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        output = cli("serve", "--port", port, code=2)
    assert f"cannot listen on port {port}" in output.err
    assert "Serving the study demo" in output.out


@pytest.mark.parametrize(
    ("more", "host", "page", "passes"),
    [
        ("", "127.0.0.1:4200", None, True),
        ("", "127.0.0.1:4200", "http://localhost:4200", True),
        ("", "localhost:8080", "http://localhost:8080", True),  # a tunnel
        ("", "127.0.0.1:4200", "http://localhost:8888", False),
        ("", "127.0.0.1:4200", "https://news.example", False),
        ("", "127.0.0.1:4200", "null", False),
        ("", "127.0.0.1:4200", "http://[", False),
        ("", "news.example:4200", None, False),
        ("", "localhost.example:4200", "http://localhost.example:4200", False),
        ("https://risk.example/api", "risk.example", "https://risk.example", True),
        ("https://risk.example:443/api", "127.0.0.1:4200", "https://risk.example", True),
        ("https://risk.example/api", "127.0.0.1:4200", "http://risk.example", False),
        ("*", "127.0.0.1:4200", "https://news.example", True),
        ("*", "news.example", None, False),
    ],
)
def test_only_its_own_pages_and_names_pass(more, host, page, passes):
    app = OriginGuard(PlainTextResponse("in"), [*own_origins(4200), more])
    headers = {"Host": host, **({"Origin": page} if page else {})}
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), headers=headers)
    assert asyncio.run(client.post("http://server/")).status_code == (200 if passes else 403)


def test_a_temporary_server_has_a_secret_that_shows_nowhere(tiny_run, api_url):
    secret = os.environ["PREFECT_API_AUTH_STRING"].partition(":")[2]
    assert len(secret) > 40
    assert httpx.get(f"{api_url}/hello", **LOCALLY).status_code == 401
    foreign = {"Origin": "https://news.example"}
    assert httpx.get(f"{api_url}/health", headers=foreign, **LOCALLY).status_code == 403

    assert "Fitted 13 windows" in logs_of(api_url, tiny_run.id)
    family = [own for own in psutil.Process().children(recursive=True) if alive(own)]
    assert secret not in str([own.cmdline() for own in family])
    # Prefect's database has the logs, artifacts and events.
    for folder in (tiny_run.path.parent.parent, Path(os.environ["PREFECT_HOME"])):
        files = [path for path in folder.rglob("*") if path.is_file()]
        assert files
        assert not [path for path in files if secret.encode() in path.read_bytes()]


@pytest.mark.slow
def test_a_run_has_the_password_of_its_server(tiny_run, prices, scheduler, tmp_path):
    """From an empty PREFECT_HOME, on workers that have reported to another server before."""
    env = {**os.environ, "PREFECT_HOME": str(tmp_path), "PREFECT_SERVER_API_AUTH_STRING": "u:p"}
    study = write_study(tmp_path, tiny_study(), prices)
    done = command("run", study, "--scheduler", scheduler, cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stderr
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as database:
        assert (
            database.execute("select state_type from task_run").fetchall() == [("COMPLETED",)] * 5
        )


@pytest.fixture(scope="module")
def service(tmp_path_factory, prices, new_home, scheduler):
    """It is given the password that `ask` sends. Its worker can use the shared cluster."""
    folder = tmp_path_factory.mktemp("served")
    strategies = {NAME: tiny_study()["strategies"]["HA"], "equal": {"objective": "equal-weight"}}
    write_study(folder, tiny_study(strategies=strategies), prices)
    options = ("--port", 0, "--timezone", "Europe/Berlin")
    given = {"PREFECT_SERVER_API_AUTH_STRING": os.environ["PREFECT_API_AUTH_STRING"]}
    home = new_home()
    with serving(folder, *options, PREFECT_HOME=str(home), **given) as service:
        service.home = home
        yield service


@pytest.mark.slow
def test_it_registers_the_deployments_on_loopback(service):
    found = {own["name"]: own for own in ask(service.api, "/deployments/filter")}
    assert set(found) == {"weekday", "backtest", "on-demand", "record"}
    evening = found["weekday"]["schedules"][0]["schedule"]
    assert (evening["cron"], evening["timezone"]) == (NEW_YEAR, "Europe/Berlin")
    assert "Saturdays at 06:00, Berlin time" in service.said
    assert found["weekday"]["parameters"] == {
        "study": str(service.folder / "study.yaml"),
        "store": str(service.folder / "tailcast-store"),
    }
    family = service.process.children(recursive=True)
    ends = [end for own in family for c in own.net_connections() for end in (c.laddr, c.raddr)]
    assert {end.ip for end in ends if end} == {"127.0.0.1"}


@pytest.mark.slow
def test_a_given_password_is_used_and_not_kept(service):
    assert httpx.get(f"{service.api}/hello", **LOCALLY).status_code == 401
    assert "To log in, use your own password" in service.said
    assert not (service.home / "tailcast-password").exists()


@pytest.mark.slow
def test_it_refuses_other_pages(service):
    from websockets.exceptions import InvalidStatus
    from websockets.sync.client import connect

    def get(**headers):
        return httpx.get(f"{service.api}/health", headers=headers, **LOCALLY)

    own = service.ui.replace("127.0.0.1", "localhost")
    assert get(origin=own).headers["access-control-allow-origin"] == own
    assert get(origin="https://news.example").status_code == 403
    assert get(host="news.example").status_code == 403
    events = service.api.replace("http", "ws") + "/events/in"
    with connect(events, origin=own, proxy=None, subprotocols=["prefect"]) as accepted:
        assert accepted.response.status_code == 101
    with pytest.raises(InvalidStatus, match="403"):
        connect(events, origin="https://news.example", proxy=None, subprotocols=["prefect"])


@pytest.mark.slow
def test_each_failed_or_killed_update_alerts_once(service, tmp_path, prices, scheduler, cli):
    def kill_when_running(store):
        (present,) = wait_until(lambda: list(store.glob("running/2*.json")), 400, pause=0.2)
        wait_until(lambda: (store / "runs" / present.stem / "cubes.json").exists())
        os.kill(json.loads(present.read_text())["pid"], signal.SIGKILL)

    def recorded():
        files = service.folder.glob("tailcast-store/alerts/2*.json")
        alerts = [json.loads(path.read_text()) for path in files]
        return [own for own in alerts if own["event"] == "tailcast.update.failed"]

    env = {**os.environ, "PREFECT_API_URL": service.api}
    slow = {"rebalance": 1, "models": {"ha": {"marginal": "gh", "copula": "gaussian"}}}
    study = write_study(tmp_path, tiny_study(name="slow", **slow), prices)
    start(service, "weekday", study=str(study), store=str(tmp_path / "store"), scheduler=scheduler)
    kill_when_running(tmp_path / "store")
    start(service, "weekday", study=str(tmp_path / "gone.yaml"))
    served = service.folder / "tailcast-store"
    options = ("--store", served, "--scheduler", scheduler, "--set", "name=cron")
    with started(*TAILCAST, "update", study, *options, env=env):
        kill_when_running(served)
    (tmp_path / "prices.csv").unlink()
    with temporary_settings({PREFECT_API_URL: service.api}):
        cli("update", study, "--set", "name=unpriced", code=2)

    wait_until(lambda: len(recorded()) >= 4, 600, pause=1)
    causes = {own["study"]: own["message"] for own in recorded()}
    assert "status code: -9" in causes["slow"] or "status code: 137" in causes["slow"]
    assert "cannot read the study file" in causes["gone"]
    assert "ended without finishing" in causes["cron"]
    assert "prices.csv" in causes["unpriced"]
    failures = {"event": {"name": ["tailcast.update.failed"]}}
    assert ask(service.api, "/events/filter", filter=failures)["total"] == 4


@pytest.mark.slow
def test_on_a_users_server_it_starts_only_a_worker_and_keeps_their_automation(service, tmp_path):
    def restart(stop):
        study = service.folder / "study.yaml"
        with serving(tmp_path, study, *store, PREFECT_API_URL=service.api) as second:
            (automation,) = ask(service.api, "/automations/filter")
            (worker,) = second.process.children()
            assert second.api == service.api
            assert worker.cmdline()[-2] == "tailcast.flows.runtime.server.worker_process"
            second.process.send_signal(stop)
            wait_until(lambda: not alive(worker), seconds=60)
        return {key: automation[key] for key in ("name", "trigger", "actions")}, automation["id"]

    store = ("--store", service.folder / "tailcast-store")
    # As `prefect deploy` left it before there was an alert of failures, with one more action.
    (found,) = ask(service.api, "/automations/filter")
    send("DELETE", f"{service.api}/automations/{found['id']}")
    later = {"tailcast.update.failed", "tailcast.limit.exceeded"}
    for event in later:
        found["trigger"]["expect"].remove(event)
    old = {"name": found["name"], "trigger": found["trigger"]}
    owner = f"prefect.deployment.{found['actions'][0]['deployment_id']}"
    actions = [*found["actions"], {"type": "do-nothing"}]
    ask(service.api, "/automations/", **old, actions=actions, owner_resource=owner)

    kept, identifier = restart(signal.SIGTERM)
    assert kept["actions"] == actions
    assert later <= set(kept["trigger"]["expect"])
    edited = {**kept, "name": "Mine", "actions": [*actions, {"type": "do-nothing"}]}
    send("PUT", f"{service.api}/automations/{identifier}", edited)
    kept, same = restart(signal.SIGKILL)
    assert (kept["name"], kept["actions"], same) == ("Mine", edited["actions"], identifier)


@pytest.mark.slow
def test_an_update_started_from_its_form_shows_its_alerts_and_artifacts(service, scheduler):
    """In the V2 interface, under the server's other name, so that each request has an origin."""
    ui = service.ui.replace("127.0.0.1", "localhost") + "/v2"
    (update,) = ask(service.api, "/deployments/filter", deployments={"name": {"any_": ["weekday"]}})
    with browsing() as page:
        refused = []
        page.on("response", lambda answer: answer.status == 403 and refused.append(answer.url))
        log_in(page, ui, os.environ["PREFECT_API_AUTH_STRING"])
        page.goto(f"{ui}/deployments/deployment/{update['id']}/run")
        page.get_by_role("tab", name="str", exact=True).click()
        page.locator("textarea").last.fill(scheduler)
        page.wait_for_timeout(1000)  # the form takes a value in after a pause
        with page.expect_response(lambda r: "create_flow_run" in r.url and r.status == 201) as sent:
            page.get_by_role("button", name="Submit").click()
        assert sent.value.json()["parameters"]["scheduler"] == scheduler
        own = {"flow_runs": {"id": {"any_": [identifier := sent.value.json()["id"]]}}}
        page.goto("about:blank")

        def state():
            return ask(service.api, "/flow_runs/filter", **own)[0]["state_name"]

        wait_until(lambda: state() in ("Alert", "Failed", "Crashed"), pause=0.5)
        assert state() == "Alert"
        page.goto(f"{ui}/runs/flow-run/{identifier}")
        page.get_by_text("small to 2001-10-25: data stale").first.wait_for()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("Wealth, window 100").wait_for()

        run = tailcast.open_run(store=service.folder / "tailcast-store")
        page.goto(f"{ui}/runs/flow-run/{flow_run_named(service.api, run.id)['id']}")
        page.get_by_text("Fitted 13 windows: ha, window 100").wait_for()
        page.get_by_role("tab", name="Task Runs").click()
        page.get_by_text("refit ha, window 100, 2001-07-24 to 2001-10-23").first.wait_for()
        page.get_by_text("exceedance backtest").first.wait_for()

        artifacts = {a["key"]: a["id"] for a in ask(service.api, "/artifacts/filter", **own)}
        for key, cell in (("strategies", NAME), ("bulletin-small", NAME), ("risk", "97.5%†")):
            page.goto(f"{ui}/artifacts/artifact/{artifacts[f'tailcast-{key}']}")
            page.get_by_role("cell", name=cell, exact=True).first.wait_for()
            assert page.locator("b#x").count() == 0
        for key in ("wealth-100", "summary"):
            page.goto(f"{ui}/artifacts/artifact/{artifacts[f'tailcast-{key}']}")
            picture = page.locator("img[src^='data:image/svg+xml;base64']").last
            assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") == 760
        page.get_by_text(str(run.path / "report.html")).first.wait_for()
    assert not refused


@pytest.mark.slow
def test_ctrl_c_stops_everything_even_during_a_run(service):
    store = service.folder / "interrupted"
    slow = {
        "store": str(store),
        "workers": 1,
        "overrides": ["models.ha.marginal=gh", "rebalance=1"],
    }
    start(service, "backtest", **slow)
    wait_until(lambda: list(store.glob("runs/*/cubes.json")), 400, pause=0.5)
    family = service.process.children(recursive=True)
    service.process.send_signal(signal.SIGINT)
    assert service.process.wait(120) == 0
    assert service.process.stdout.read() == "Stopped.\n"
    wait_until(lambda: not any(map(alive, family)), seconds=60)
    assert tailcast.runs(store)["status"].tolist() != ["completed"]
