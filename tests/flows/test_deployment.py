import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import httpx
import psutil
import pytest

import tailcast
from support import ROOT, assert_same_results, small_study, wait_until, write_study

PREFECT = [sys.executable, "-m", "prefect"]


def test_relative_paths_are_refused():
    from tailcast.flows.deployed import run_study

    with pytest.raises(tailcast.InputError, match="store must be an absolute path"):
        run_study.fn(str(ROOT / "studies" / "clayton-cvar.yaml"), "store")


@pytest.mark.slow
def test_prefect_yaml_deploys_and_runs_on_a_worker(small_run, prices, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}/api"
    env = {
        **os.environ,
        "PREFECT_HOME": str(tmp_path / "home"),
        "PREFECT_API_URL": url,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_UI_ENABLED": "false",
        "TAILCAST_STUDY": str(write_study(tmp_path, small_study(), prices)),
        "TAILCAST_STORE": str(tmp_path / "store"),
    }

    def answers(path):
        try:
            return httpx.get(url + path, trust_env=False).is_success
        except httpx.TransportError:
            return False

    def stop(process):
        family = [process, *process.children(recursive=True)]
        process.terminate()
        for straggler in psutil.wait_procs(family, timeout=20)[1]:
            straggler.kill()

    with ExitStack() as running:
        for arguments, ready in (
            (f"server start --host 127.0.0.1 --port {port}", "/health"),
            (
                "worker start --pool tailcast --type process --install-policy never",
                "/work_pools/tailcast",
            ),
        ):
            running.callback(
                stop, psutil.Popen([*PREFECT, *arguments.split()], env=env, cwd=tmp_path)
            )
            wait_until(lambda ready=ready: answers(ready))
        for arguments in ("--no-prompt deploy --all", "deployment run study/backtest --watch"):
            subprocess.run(
                [*PREFECT, *arguments.split()], env=env, cwd=ROOT, check=True, timeout=400
            )
    assert_same_results(tailcast.open_run(store=tmp_path / "store"), small_run)
