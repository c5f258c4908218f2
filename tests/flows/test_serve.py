"""`tailcast serve`, and its Prefect UI in a real browser."""

import os
import re
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

import tailcast
from support import (
    TAILCAST,
    alive,
    ask,
    flow_run_named,
    started,
    tiny_study,
    wait_until,
    write_study,
)

NAME = "<b id=x>*HA*|[a](b)"
NEW_YEAR = "0 0 1 1 *"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--cron", "evenings"], "evenings"),
        (["--timezone", "Europe/Atlantis"], "Europe/Atlantis"),
        (["gone.yaml"], "cannot read the study file"),
    ],
)
def test_bad_options_are_refused(cli, arguments, message):
    (line,) = cli("serve", *arguments, code=2).err.splitlines()
    assert message in line


def test_a_taken_port_is_named_and_the_demo_is_the_default(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        output = cli("serve", "--port", port, code=2)
    assert f"cannot listen on port {port}" in output.err
    assert "Serving the study demo" in output.out


@contextmanager
def serving(folder, *arguments, **env):
    env = {**os.environ, "PREFECT_HOME": str(folder / "home"), **env}
    call = [*TAILCAST, "serve", "--cron", NEW_YEAR, *arguments]
    with started(*call, cwd=folder, env=env, stdout=subprocess.PIPE, text=True) as process:
        said = ""
        while "Ctrl-C" not in said:
            said += (line := process.stdout.readline())
            assert line, f"it stopped after saying: {said}"
        ui, api = re.search(r"UI: (\S+).*PREFECT_API_URL=(\S+)", said, re.DOTALL).groups()
        yield SimpleNamespace(process=process, ui=ui, api=api, folder=folder)


@pytest.fixture(scope="module")
def service(tmp_path_factory, prices):
    folder = tmp_path_factory.mktemp("served")
    strategies = {NAME: tiny_study()["strategies"]["HA"], "equal": {"objective": "equal-weight"}}
    write_study(folder, tiny_study(strategies=strategies), prices)
    with serving(folder, "--port", 0, "--timezone", "Europe/Berlin") as service:
        yield service


@contextmanager
def browsing():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "this test needs Chromium on the PATH"
    offline = [
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *("--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
    ]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=offline)
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(90_000)
        yield page


@pytest.mark.slow
def test_it_registers_the_deployments_on_loopback(service):
    found = {own["name"]: own for own in ask(service.api, "/deployments/filter")}
    assert set(found) == {"weekday", "backtest", "on-demand", "record"}
    evening = found["weekday"]["schedules"][0]["schedule"]
    assert (evening["cron"], evening["timezone"]) == (NEW_YEAR, "Europe/Berlin")
    assert found["weekday"]["parameters"] == {
        "study": str(service.folder / "study.yaml"),
        "store": str(service.folder / "tailcast-store"),
    }
    family = service.process.children(recursive=True)
    ends = [end for own in family for c in own.net_connections() for end in (c.laddr, c.raddr)]
    assert {end.ip for end in ends if end} == {"127.0.0.1"}


@pytest.mark.slow
def test_the_ui_shows_a_run_and_its_artifacts(service, scheduler):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: service.api}):
        paths = (service.folder / "study.yaml", service.folder / "tailcast-store")
        run = tailcast.update(*paths, scheduler=scheduler, stale_after=10**6).run
    artifacts = {own["key"]: own["id"] for own in ask(service.api, "/artifacts/filter")}
    with browsing() as page:
        page.goto(f"{service.ui}/v2/runs/flow-run/{flow_run_named(service.api, run.id)['id']}")
        page.get_by_text("Fitted 13 windows: ha, window 100").wait_for()
        page.get_by_role("tab", name="Task Runs").click()
        page.get_by_text("refit ha, window 100, 2001-07-24 to 2001-10-23").first.wait_for()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("Wealth, window 100").wait_for()

        for key in ("tailcast-strategies", "tailcast-bulletin-small"):
            page.goto(f"{service.ui}/v2/artifacts/artifact/{artifacts[key]}")
            page.get_by_role("cell", name=NAME, exact=True).first.wait_for()
            assert page.locator("b#x").count() == 0
        page.goto(f"{service.ui}/v2/artifacts/artifact/{artifacts['tailcast-wealth-100']}")
        picture = page.locator("img[src^='data:image/svg+xml;base64']").last
        assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") == 760


@pytest.mark.slow
def test_on_a_users_server_it_starts_only_a_worker_which_dies_with_it(service, tmp_path):
    study = service.folder / "study.yaml"
    with serving(tmp_path, study, PREFECT_API_URL=service.api) as second:
        (worker,) = second.process.children()
        assert (second.api, worker.cmdline()[-2]) == (service.api, "tailcast.flows.worker_process")
        second.process.kill()
        wait_until(lambda: not alive(worker), seconds=60)


@pytest.mark.slow
def test_ctrl_c_stops_everything_even_during_a_run(service):
    (deployment,) = ask(
        service.api, "/deployments/filter", deployments={"name": {"any_": ["backtest"]}}
    )
    store = service.folder / "interrupted"
    slow = {
        "store": str(store),
        "workers": 1,
        "overrides": ["models.ha.marginal=gh", "rebalance=1"],
    }
    ask(service.api, f"/deployments/{deployment['id']}/create_flow_run", parameters=slow)
    wait_until(lambda: list(store.glob("runs/*/cubes.json")), 400, pause=0.5)
    family = service.process.children(recursive=True)
    service.process.send_signal(signal.SIGINT)
    assert service.process.wait(120) == 0
    assert service.process.stdout.read() == "Stopped.\n"
    wait_until(lambda: not any(map(alive, family)), seconds=60)
    assert tailcast.runs(store)["status"].tolist() != ["completed"]
