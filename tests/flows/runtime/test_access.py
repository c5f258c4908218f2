"""Who can read what tailcast makes: its password, its store, its logs and Prefect's home."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_URL,
    PREFECT_HOME,
    PREFECT_SERVER_API_AUTH_STRING,
    get_current_settings,
    temporary_settings,
)

import tailcast
from served import browsing, log_in, serving, start
from support import LOCALLY, ask, command, tiny_study, wait_until, write_study
from tailcast.flows.runtime.server.api import logged_in
from tailcast.flows.runtime.server.home import writable_home
from tailcast.flows.runtime.server.password import claiming_port, keep_password, password_for
from tailcast.storage.store import Store

OWN = "http://127.0.0.1:4200/api"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.delenv("PREFECT_API_AUTH_STRING", raising=False)  # that of the tests' server
    with temporary_settings({PREFECT_HOME: tmp_path}):
        yield tmp_path


def test_a_new_store_is_private_and_an_existing_folder_keeps_its_permissions(tmp_path):
    Store.at(new := tmp_path / "desk" / "store").create()
    (team := tmp_path / "team").mkdir()
    team.chmod(0o775)
    Store.at(team).create()
    assert (mode(new), mode(team)) == (0o700, 0o775)


def test_a_store_that_an_alert_makes_is_private(tmp_path, api_url):
    from tailcast.flows.deployed import record_alert
    from tailcast.flows.runtime.server.api import prefect_api

    with prefect_api():
        record_alert(str(tmp_path / "store"), "tailcast.update.failed", "fund", "No prices.")
    assert mode(tmp_path / "store") == 0o700
    assert len(list(tmp_path.glob("store/alerts/*.json"))) == 1


def test_a_new_home_is_private_and_an_existing_one_keeps_its_permissions(tmp_path):
    tmp_path.chmod(0o755)
    for folder, expected in ((tmp_path / "far" / "home", 0o700), (tmp_path, 0o755)):
        with temporary_settings({PREFECT_HOME: folder}):
            assert mode(writable_home()) == expected


def test_the_password_is_kept_until_its_file_is_deleted(home):
    first = keep_password()
    assert len(first) > 40
    assert keep_password() == first
    assert mode(home / "tailcast-password") == 0o600
    (home / "tailcast-password").unlink()
    assert keep_password() != first


def test_a_password_that_others_can_read_is_refused(home):
    keep_password()
    (home / "tailcast-password").chmod(0o644)
    with pytest.raises(tailcast.InputError, match="tailcast-password; delete that file"):
        keep_password()


def test_the_password_is_only_for_the_running_server_of_this_home(home):
    kept = keep_password()
    with claiming_port(4200):
        assert password_for(OWN) == password_for("http://localhost:4200/api") == kept
        assert password_for("http://127.0.0.1:4201/api") is None
        assert password_for("http://risk.example:4200/api") is None
        with temporary_settings({PREFECT_SERVER_API_AUTH_STRING: "desk:given"}):
            assert password_for(OWN) == "desk:given"
    assert password_for(OWN) is None


def test_commands_log_in_at_the_address_that_serve_listens_on(home):
    kept = keep_password()
    chosen = {PREFECT_API_URL: "http://localhost:4200/api"}
    with claiming_port(4200), temporary_settings(chosen), logged_in():
        api = get_current_settings().api
    assert (api.url, api.auth_string.get_secret_value()) == (OWN, kept)


def test_a_password_in_the_users_settings_wins(home):
    keep_password()
    chosen = {PREFECT_API_URL: OWN, PREFECT_API_AUTH_STRING: "desk:chosen"}
    with claiming_port(4200), temporary_settings(chosen), logged_in():
        assert get_current_settings().api.auth_string.get_secret_value() == "desk:chosen"


def test_a_home_that_cannot_be_made_is_named(tmp_path, prices, scheduler):
    (tmp_path / "file").touch()
    with (
        temporary_settings({PREFECT_HOME: tmp_path / "file" / "home"}),
        pytest.raises(tailcast.InputError, match="set PREFECT_HOME"),
    ):
        tailcast.run(tiny_study(), tmp_path / "store", prices=prices, scheduler=scheduler)


@pytest.mark.slow
@pytest.mark.parametrize("arguments", ["run", "update", "sweep --vary seed=1,2", "serve"])
def test_a_read_only_home_gets_one_line(arguments, tmp_path, prices):
    """Not even root can write below a file."""
    study = write_study(tmp_path, tiny_study(), prices)
    env = {name: value for name, value in os.environ.items() if name != "PREFECT_HOME"}
    done = command(*arguments.split(), study, cwd=tmp_path, env={**env, "HOME": str(study)})
    (line,) = (line for line in done.stderr.splitlines() if not line.startswith("  0% "))
    assert done.returncode == 2
    assert f"{study}/.prefect" in line
    assert "set PREFECT_HOME" in line


@pytest.mark.slow
def test_serve_makes_a_password_that_only_its_user_has(tmp_path, prices, scheduler, monkeypatch):
    """In a Prefect home that exists, is empty and is open to others."""
    monkeypatch.delenv("PREFECT_API_AUTH_STRING", raising=False)
    (home := tmp_path / "home").mkdir()
    study = write_study(tmp_path, tiny_study(), prices)
    with serving(tmp_path, "--port", 0) as service:
        password = (home / "tailcast-password").read_text().strip()
        assert f"cat {home / 'tailcast-password'}" in service.said
        assert httpx.post(f"{service.api}/artifacts/filter", **LOCALLY).status_code == 401

        env = {**os.environ, "PREFECT_HOME": str(home), "PREFECT_API_URL": service.api}
        done = command("update", study, "--scheduler", scheduler, cwd=tmp_path, env=env)
        assert done.returncode == 0, done.stderr
        with temporary_settings({PREFECT_HOME: home, PREFECT_API_URL: service.api}):
            run = tailcast.run(study, tmp_path / "other", scheduler=scheduler)
        export = service.said[service.said.index("export PREFECT_API_AUTH") :].splitlines()[0]
        listing = ["sh", "-c", f'{export}; "$0" -m prefect deployment ls', sys.executable]
        assert "update/weekday" in subprocess.check_output(listing, env=env, text=True)

        with serving(tmp_path, PREFECT_API_URL=service.api) as second:
            assert f"cat {home / 'tailcast-password'}" in second.said

        monkeypatch.setenv("PREFECT_API_AUTH_STRING", password)
        assert ask(service.api, "/flow_runs/count", flow_runs={"name": {"like_": run.id}}) == 1
        with browsing() as page:
            log_in(page, f"{service.ui}/v2", password)
            page.goto(f"{service.ui}/v2/deployments")
            page.get_by_text("weekday").first.wait_for()

        started = start(service, "backtest", scheduler=scheduler)
        running = {"id": {"any_": [started["id"]]}, "state": {"type": {"any_": ["RUNNING"]}}}
        wait_until(lambda: ask(service.api, "/flow_runs/count", flow_runs=running))
        family = service.process.children(recursive=True)
        calls = [process.as_dict(["cmdline"]) for process in family if process.is_running()]
        secret = password.partition(":")[2]
        assert secret not in service.said + done.stdout + done.stderr + str(calls)

    files = (path for path in tmp_path.rglob("*") if path.is_file())
    holders = [path for path in files if secret.encode() in path.read_bytes()]
    assert holders == [home / "tailcast-password"]
    assert mode(home) == 0o755
    made = [*home.iterdir(), *home.glob("tailcast-logs/*"), tmp_path / "tailcast-store"]
    assert Path(home, "prefect.db") in made
    assert [path for path in made if mode(path) & 0o077] == []
