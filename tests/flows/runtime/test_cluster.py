"""Who may use a run's cluster, which cluster a run uses, and how both reach Prefect."""

import os
import sys
from urllib.request import proxy_bypass_environment

import httpx
import psutil
import pytest
from distributed import Client, LocalCluster, Security, get_client
from distributed.core import rpc

import tailcast
from support import ask, command, free_port, tiny_study, write_study
from tailcast.flows.runtime.cluster.local import client_options
from tailcast.flows.runtime.proxies import bypass_proxies


@pytest.fixture(scope="module")
def client(scheduler):
    with Client(scheduler, **client_options(scheduler)) as client:
        yield client


@pytest.fixture(scope="module")
def processes(client):
    """The scheduler's process, which holds the nannies too, and the workers'."""
    pids = [client.run_on_scheduler(os.getpid), *client.run(os.getpid).values()]
    return [psutil.Process(pid) for pid in pids]


def dask_addresses(client):
    workers = client.scheduler_info()["workers"]
    return [client.scheduler.address, *workers, *(own["nanny"] for own in workers.values())]


def test_only_the_runs_certificate_is_admitted(client):
    async def identify(address, security):
        arguments = security.get_connection_args("client")
        async with rpc(address, connection_args=arguments, timeout=0.2) as server:
            return await server.identity()

    ours = client.security
    other = Security.temporary()
    other.tls_ca_file = ours.tls_ca_file  # it trusts the cluster, so any refusal is the cluster's
    assert client.sync(client.scheduler.identity)["type"] == "Scheduler"
    for address in dask_addresses(client):
        with pytest.raises(OSError):
            client.sync(identify, address, other)
        with pytest.raises(OSError):
            client.sync(identify, address.replace("tls", "tcp"), Security())


def test_the_other_ports_are_on_loopback_and_serve_no_pages(client, processes):
    sockets = [s.laddr for p in processes for s in p.net_connections() if s.status == "LISTEN"]
    assert {socket.ip for socket in sockets} == {"127.0.0.1"}
    guarded = {int(address.rpartition(":")[2]) for address in dask_addresses(client)}
    others = {socket.port for socket in sockets} - guarded
    assert len(others) == 3
    with httpx.Client(trust_env=False) as web:
        for port in others:
            pages = web.get(f"http://127.0.0.1:{port}/sitemap.json").json()["paths"]
            assert pages == ["/sitemap.json"]


def test_the_key_is_in_no_command_line_environment_or_store(client, processes, tiny_run):
    key = client.security.tls_client_key.splitlines()[1]
    assert not any(key in str((own.cmdline(), own.environ())) for own in processes)
    files = [path for path in tiny_run.path.parent.parent.rglob("*") if path.is_file()]
    assert not any(key.encode() in path.read_bytes() for path in files)


def test_the_scheduler_passes_tasks_on_without_importing_prefect(client, tiny_run):
    def has_prefect():
        return "prefect" in sys.modules

    assert all(client.run(has_prefect).values())
    assert not client.run_on_scheduler(has_prefect)


def test_an_open_client_neither_takes_the_run_nor_is_changed(prices, tmp_path, scheduler):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster, Client(cluster) as own:
        run = tailcast.run(tiny_study(windows=[150]), tmp_path, prices=prices, scheduler=scheduler)
        assert run.work["fitted"] == 3
        assert not cluster.scheduler.transition_log
        assert get_client() is own
        assert own.submit(abs, -1).result() == 1


@pytest.mark.parametrize("where", ["worker", "scheduler"])
def test_another_python_is_refused(where, client, prices, tmp_path, scheduler):
    def report(version):
        from distributed import versions

        real = getattr(versions.get_system_info, "real", versions.get_system_info)
        versions.get_system_info = lambda: {**real(), **({"python": version} if version else {})}
        versions.get_system_info.real = real

    run = client.run if where == "worker" else client.run_on_scheduler
    other = f"3.{sys.version_info.minor + 1}"
    run(report, f"{other}.0.final.0")
    try:
        with pytest.raises(tailcast.InputError, match=f"Dask {where} .* runs Python {other}, and"):
            tailcast.run(tiny_study(), tmp_path / "store", prices=prices, scheduler=scheduler)
    finally:
        run(report, None)
    assert not (tmp_path / "store").exists()


def test_a_scheduler_that_cannot_import_tailcast_is_refused(client, prices, tmp_path, scheduler):
    def hide():
        names = [name for name in sys.modules if name.startswith("tailcast")]
        sys.hidden = {name: sys.modules.pop(name) for name in names}
        sys.modules["tailcast"] = None

    client.run_on_scheduler(hide)
    try:
        with pytest.raises(tailcast.InputError, match=r"scheduler at \S+ cannot load tailcast"):
            tailcast.run(tiny_study(), tmp_path / "store", prices=prices, scheduler=scheduler)
    finally:
        client.run_on_scheduler(lambda: sys.modules.update(sys.hidden))
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("variables", "api", "direct"),
    [
        ({"HTTPS_PROXY": "proxy"}, "http://127.0.0.1:4200/api", True),
        ({"https_proxy": "proxy", "no_proxy": ""}, "http://localhost:4200/api", True),
        ({"ALL_PROXY": "proxy", "NO_PROXY": "kept"}, "http://0.0.0.0:4200/api", True),
        ({"WS_PROXY": "proxy", "no_proxy": "kept", "NO_PROXY": "b"}, "http://[::1]:4200/api", True),
        ({"HTTPS_PROXY": "proxy"}, "http://prefect.example:4200/api", True),
        ({"HTTPS_PROXY": "proxy"}, "https://prefect.example/api", False),
        ({"http_proxy": "proxy"}, "http://prefect.example:4200/api", False),
    ],
)
def test_websockets_take_the_route_of_requests(variables, api, direct, monkeypatch):
    from websockets.proxy import get_proxy
    from websockets.uri import parse_uri

    monkeypatch.setattr(os, "environ", dict(variables))
    bypass_proxies(api)
    assert get_proxy(parse_uri(api.replace("http", "ws"))) == (None if direct else "proxy")
    assert proxy_bypass_environment("kept") == ("kept" in variables.values())


def test_a_socks_proxy_that_prefect_cannot_load_is_named(monkeypatch):
    monkeypatch.setattr(os, "environ", {"all_proxy": "socks5://proxy"})
    monkeypatch.setitem(sys.modules, "socksio", None)
    with pytest.raises(tailcast.InputError, match="ALL_PROXY names a SOCKS proxy"):
        bypass_proxies()


@pytest.mark.slow
def test_an_update_behind_a_proxy_shows_its_tasks_and_alerts(prices, tmp_path, api_url):
    env = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    env["HTTPS_PROXY"] = f"http://127.0.0.1:{free_port()}"
    env["PREFECT_API_URL"] = api_url.replace("127.0.0.1", "localhost")
    study = write_study(tmp_path, tiny_study(windows=[150]), prices)
    done = command("update", study, "--workers", 1, cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stderr
    run = tailcast.open_run(store=tmp_path / "tailcast-store")
    assert "tailcast.data.stale" in (run.path / "bulletin.json").read_text()
    tasks = ask(api_url, "/task_runs/filter", flow_runs={"name": {"any_": [run.id]}})
    assert [task["state_type"] for task in tasks] == ["COMPLETED"] * 5
