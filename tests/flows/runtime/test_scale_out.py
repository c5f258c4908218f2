"""Services of the user's own: Prefect on PostgreSQL, a Dask cluster, and a store on S3 (moto)."""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr
from distributed import Client

import tailcast
from support import (
    answers,
    assert_same_results,
    command,
    free_port,
    started,
    tiny_study,
    wait_until,
    write_study,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def s3():
    import s3fs

    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    moto = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        with started(*moto, stderr=subprocess.DEVNULL):
            wait_until(lambda: answers(endpoint), pause=0.2)
            files = s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)
            files.mkdir("bucket")
            yield files


@pytest.fixture(scope="module")
def cluster(s3, tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("cluster")
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask, options = [sys.executable, "-m", "dask"], {"cwd": folder}
    worker = [*dask, "worker", address, *local, "--nthreads", 1, "--no-nanny"]
    with ExitStack() as stack:
        scheduler = [*dask, "scheduler", *local, "--protocol", "tcp", "--port", port]
        stack.enter_context(started(*scheduler, **options))
        options["env"] = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        workers = [stack.enter_context(started(*worker, **options)) for _ in range(2)]
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=address, workers=workers, client=client)


@pytest.fixture
def postgres():
    """A database that an ordinary user owns: its `url`, and `ask` for the rows of a query."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    assert found, "this test needs PostgreSQL: apt-get install postgresql"
    programs, port = Path(found).resolve().parent, str(free_port())

    def ask(query, user="prefect", database="prefect"):
        client = [programs / "psql", "-XAt", "-h", "127.0.0.1", "-p", port, "-c", query]
        env = {"PGPASSWORD": "secret", "PGUSER": user, "PGDATABASE": database}
        output = subprocess.check_output(client, env=env, text=True)
        return [line.split("|") for line in output.splitlines()]

    # It refuses to run as root, and nobody else may enter root's pytest folders.
    with tempfile.TemporaryDirectory(prefix="tailcast-postgres-") as folder:
        options = {"cwd": folder, "env": {}, "stdout": subprocess.DEVNULL}
        if os.geteuid() == 0:
            shutil.chown(folder, "nobody")
            options["user"] = "nobody"
        Path(folder, "password").write_text("secret")
        Path(folder, "password").chmod(0o644)
        access = ["-U", "postgres", "-A", "scram-sha-256", "--pwfile", "password"]
        create = [programs / "initdb", "-D", "data", "-E", "UTF8", "--no-sync", *access]
        subprocess.run(create, check=True, **options)
        address = ["-h", "127.0.0.1", "-p", port]
        with started(programs / "postgres", "-D", "data", *address, "-k", "", "-F", **options):
            wait_until(lambda: not subprocess.call([programs / "pg_isready", "-q", *address]), 60)
            ask("create user prefect password 'secret'", "postgres", "postgres")
            ask("create database prefect owner prefect", "postgres", "postgres")
            url = f"postgresql+asyncpg://prefect:secret@127.0.0.1:{port}/prefect"
            yield SimpleNamespace(url=url, ask=ask)


@pytest.fixture
def own_server(postgres, tmp_path):
    """`prefect server start` on that database, as the server of this process's runs."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    api = f"http://127.0.0.1:{(port := free_port())}/api"
    env = {
        **os.environ,
        "PREFECT_HOME": str(tmp_path / "prefect"),
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": postgres.url,
    }
    server = [sys.executable, "-m", "prefect", "--no-prompt", "server", "start", "--no-ui"]
    local = ["--analytics-off", "--host", "127.0.0.1", "--port", port]
    with started(*server, *local, env=env) as process:
        wait_until(lambda: process.poll() is not None or answers(f"{api}/health"), pause=0.3)
        with temporary_settings({PREFECT_API_URL: api}):
            yield


def test_postgres_a_cluster_and_s3_give_the_local_results(
    tiny_run, cluster, s3, postgres, own_server, prices, cli
):
    store, options = "s3://bucket/team/store", {"scheduler": cluster.address, "prices": prices}
    grid = {"strategies.HA.limit": [0.04, 0.03]}
    sweep = tailcast.sweep(tiny_study(keep="latest"), grid, store, batch_size=7, **options)
    variants = sweep.table("variants")
    assert variants["fitted"].tolist() == [13, 0]
    drawn_again = tailcast.open_run(variants["run"][1], store)
    assert str(drawn_again.path) == f"{store}/runs/{drawn_again.id}"
    cell = sweep.results["wealth"].sel({"strategies.HA.limit": 0.03}, drop=True)
    xr.testing.assert_equal(cell, tiny_run.results["wealth"])

    flows = postgres.ask("select name, state_type from flow_run order by created")
    names = (f"{sweep.id} by strategies.HA.limit", *variants["run"])
    assert flows == [[name, "COMPLETED"] for name in names]
    tasks = postgres.ask(
        "select f.name, t.state_type, split_part(t.name, ' ', 1) from task_run t "
        f"join flow_run f on f.id = t.flow_run_id where f.name != '{names[0]}'"
    )
    work = [["refit"] * 2, ["optimise"] * 2]
    assert sorted(tasks) == sorted(
        [run, "COMPLETED", name]
        for run, batches in zip(variants["run"], work, strict=True)
        for name in (*batches, "frontier", "exceedance", "results")
    )
    wait_until(lambda: postgres.ask("select 1 from log where message like 'Fitted 7 windows%'"), 30)

    (part,) = s3.glob(f"{store}/cubes/*/*.zarr")
    s3.pipe_file(chunk := f"{part}/returns/c/12/0/0", s3.cat_file(chunk)[:100])
    s3.pipe_file(half := f"{part.rpartition('/')[0]}/a_b_c.zarr/date/zarr.json", b"{}")
    assert "has 100 of its 4,100 bytes" in cli("store", "verify", "--store", store, code=1).out
    options["stale_after"] = 10**6
    second = tailcast.update(tiny_study(), store, **options).run
    assert (second.work["fitted"], len(second.repairs)) == (1, 1)
    assert second.report().read_bytes() == s3.cat_file(f"{second.path}/report.html")
    assert second.report().as_uri().startswith("file://")
    assert not tailcast.update(tiny_study(), store, **options).fresh

    assert "3 completed" in cli("store", "info", "--store", store).out
    assert "left half-written" in cli("store", "prune", "--store", store).out
    assert not s3.exists(half)
    cli("store", "prune", "--store", store, "--run", sweep.id)
    assert tailcast.runs(store)["id"].tolist() == [second.id]
    assert_same_results(tailcast.open_run(store=store), tiny_run)


def test_of_two_updates_at_once_on_s3_one_publishes(s3, prices, tmp_path, api_url, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", api_url)
    study = {"windows": 20, "rebalance": 1, "strategies": {"e": {"objective": "equal-weight"}}}
    call = ("update", write_study(tmp_path, study, prices[:25]), "--store", "s3://bucket/turns")
    call += ("--stale-after", 10**6)
    with ThreadPoolExecutor(2) as pool:
        done = list(pool.map(lambda _: command(*call, "--workers", 1), range(2)))
    assert [result.returncode for result in done] == [0, 0], done
    assert sorted(" buy " in result.stdout for result in done) == [False, True]
    assert len(s3.glob("bucket/turns/runs/*/bulletin.json")) == 1
    assert not s3.find("bucket/turns/updating")


def test_a_missing_bucket_is_named(s3, cli):
    error = cli("runs", "--store", "s3://absent/store", code=2).err
    assert "cannot reach the store s3://absent/store: The specified bucket does not exist" in error


def test_workers_that_cannot_do_the_work_are_refused(cluster, prices, tmp_path, api_url):
    from prefect.settings import PREFECT_API_URL, get_current_settings

    from tailcast.flows.runtime.cluster.worker_checks import find_problem
    from tailcast.storage.store import NUMERICS_VERSION

    def refusal():
        with pytest.raises(tailcast.InputError) as refused:
            tailcast.run(tiny_study(), tmp_path, prices=prices, scheduler=cluster.address)
        assert tailcast.runs(tmp_path).empty
        return str(refused.value)

    older = tmp_path / "site" / "tailcast-0.0.1.dist-info"
    older.mkdir(parents=True)
    (older / "METADATA").write_text("Name: tailcast\nVersion: 0.0.1\n")
    one = [next(iter(cluster.client.nthreads()))]
    cluster.client.run(lambda: sys.path.insert(0, str(older.parent)), workers=one)
    try:
        assert f"{one[0]} has tailcast 0.0.1; install {tailcast.__version__} there" in refusal()
    finally:
        cluster.client.run(lambda: sys.path.pop(0), workers=one)

    def problem(token, numerics, url):
        settings = get_current_settings().copy_with_update({PREFECT_API_URL: url})
        asked = (str(tmp_path), token, numerics, settings)
        return cluster.client.run(find_problem, *asked, workers=one)[one[0]]

    assert problem("site", NUMERICS_VERSION, api_url) is None
    assert "numerics version" in problem("site", 0, api_url)
    assert "does not see the store" in problem("elsewhere", NUMERICS_VERSION, api_url)
    closed = f"http://127.0.0.1:{free_port()}/api"
    assert f"cannot reach the Prefect API at {closed}" in problem("site", NUMERICS_VERSION, closed)


def test_losing_every_worker_fails_the_run(cluster, scheduler, tiny_run, prices, tmp_path):
    def run(address):
        return tailcast.run(tiny_study(), tmp_path, prices=prices, scheduler=address, batch_size=2)

    with ThreadPoolExecutor(1) as pool, pytest.MonkeyPatch.context() as patch:
        patch.setenv("TAILCAST_WORKER_WAIT", "3")
        running = pool.submit(run, cluster.address)
        wait_until(lambda: list(tmp_path.glob("cubes/*/*.zarr/summary/c/*")))
        for worker in cluster.workers:
            worker.kill()
        with pytest.raises(tailcast.TailcastError, match="has had no workers for 3 s"):
            running.result(300)
    assert_same_results(run(scheduler), tiny_run)
