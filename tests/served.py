"""A real `tailcast serve` for tests, and a browser for its UI."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

from support import TAILCAST, ask, started

NEW_YEAR = "0 0 1 1 *"


@contextmanager
def serving(folder, *arguments, **env):
    env = {**os.environ, "PREFECT_HOME": str(folder / "home"), **env}
    env["PREFECT_WORKER_QUERY_SECONDS"] = "3"
    call = [*TAILCAST, "serve", "--cron", NEW_YEAR, *arguments]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with started(*call, cwd=folder, env=env, **output) as process:
        said = ""
        while "Ctrl-C" not in said:
            said += (line := process.stdout.readline())
            assert line, f"it stopped after saying: {said}"
        ui, api = re.search(r"UI: (\S+).*PREFECT_API_URL=(\S+)", said, re.DOTALL).groups()
        yield SimpleNamespace(process=process, ui=ui, api=api, folder=folder, said=said)


@contextmanager
def browsing():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "this test needs Chromium on the PATH"
    offline = [
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *("--disable-quic", "--no-proxy-server"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=offline)
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(90_000)
        yield page


def start(service, name, **parameters):
    (found,) = ask(service.api, "/deployments/filter", deployments={"name": {"any_": [name]}})
    return ask(service.api, f"/deployments/{found['id']}/create_flow_run", parameters=parameters)


def log_in(page, ui, password):
    page.goto(f"{ui}/login")
    page.locator("input[type=password]").fill(password)
    page.locator("button[type=submit]").click()
    page.wait_for_url(lambda url: "login" not in url)
