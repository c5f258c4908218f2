"""A Dask scheduler and two workers of the user's own, and a store on S3 (moto)."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from distributed import Client

import tailcast
from support import (
    answers,
    assert_same_results,
    free_port,
    started,
    tiny_study,
    wait_until,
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


def test_a_cluster_and_s3_give_the_local_results(cluster, s3, tiny_run, prices, cli):
    store, options = "s3://bucket/team/store", {"scheduler": cluster.address}
    first = tailcast.run(tiny_study(), store, prices=prices[:-5], **options)
    assert str(first.path) == f"{store}/runs/{first.id}"
    assert first.report().read_bytes() == s3.cat_file(f"{first.path}/report.html")
    assert first.report().as_uri().startswith("file://")

    (part,) = s3.glob(f"{store}/cubes/*/*.zarr")
    s3.pipe_file(chunk := f"{part}/returns/c/2/0/0", s3.cat_file(chunk)[:100])
    s3.pipe_file(half := f"{part.rpartition('/')[0]}/a_b_c.zarr/date/zarr.json", b"{}")
    assert "has 100 of its 4,100 bytes" in cli("store", "verify", "--store", store, code=1).out
    options |= {"prices": prices, "stale_after": 10**6}
    second = tailcast.update(tiny_study(), store, **options).run
    assert (second.work["fitted"], len(second.repairs)) == (2, 1)
    assert not tailcast.update(tiny_study(), store, **options).fresh

    assert "2 completed" in cli("store", "info", "--store", store).out
    assert "left half-written" in cli("store", "prune", "--store", store).out
    assert not s3.exists(half)
    cli("store", "prune", "--store", store, "--keep", 1)
    assert tailcast.runs(store)["id"].tolist() == [second.id]
    assert_same_results(tailcast.open_run(store=store), tiny_run)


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
