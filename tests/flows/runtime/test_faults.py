"""Each fault is followed by a rerun, whose results must equal those of an undisturbed run."""

import errno
import os
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import psutil
import pytest
from distributed import Client

import tailcast
from support import (
    TAILCAST,
    alive,
    ask,
    assert_same_results,
    flow_run_named,
    logs_of,
    started,
    tiny_study,
    wait_until,
    write_study,
)
from tailcast.flows.runtime.cluster.local import client_options


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def run(store, prices, scheduler):
    def run(batch_size=None, **changes):
        options = {"prices": prices, "scheduler": scheduler, "batch_size": batch_size}
        return tailcast.run(tiny_study(**changes), store, **options)

    return run


@pytest.fixture
def client(scheduler):
    with Client(scheduler, **client_options(scheduler)) as client:
        yield client


def some_window_is_stored(store):
    return wait_until(lambda: list(store.glob("cubes/*/*.zarr/summary/c/*")))


def change(path, how):
    path.write_bytes(how(path.read_bytes()))


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


def test_damaged_data_is_rebuilt(tiny_run, store, run, api_url):
    shutil.copytree(tiny_run.path.parent.parent, store)
    (part,) = store.glob("cubes/*/*.zarr")
    change(part / "returns/c/3/0/0", lambda content: content[:-8])
    (part / "returns/c/4/0/0").unlink()
    change(part / "summary/c/5", lambda content: content[:20])
    change(part / "returns/c/6/0/0", flip_a_bit)
    # Still valid JSON, with other weights.
    (portfolios,) = store.glob("portfolios/*/windows-*.json")
    change(portfolios, lambda content: content.replace(b"[[0.", b"[[1.", 1))
    next(store.glob("forecasts/*/*.zarr/forecasts/c/0/0/0/0")).unlink()

    healed = run()
    assert healed.work == {"windows": 13, "fitted": 3, "optimised": 13}
    assert len(healed.repairs) == 6
    assert_same_results(healed, tiny_run)
    assert_same_results(tailcast.open_run(tiny_run.id, store), tiny_run)
    logs = logs_of(api_url, healed.id)
    assert "has 4,092 of its 4,100 bytes of scenarios" in logs
    assert "Rebuilding the corrupt window ending" in logs


@contextmanager
def failing(client, action, code, times):
    """On each worker, let `times` reads or writes of scenarios fail with that errno."""

    def target():
        from tailcast.storage import files

        return files, {"read": "_read", "write": "_replace"}[action]

    def install():
        real, left = getattr(*target()), [times]

        def faulty(path, *arguments, **options):
            if "returns/c/7" in path and left[0]:
                left[0] -= 1
                raise OSError(code, os.strerror(code))
            return real(path, *arguments, **options)

        faulty.real = real
        setattr(*target(), faulty)

    def uninstall():
        setattr(*target(), getattr(*target()).real)

    client.run(install)
    try:
        yield
    finally:
        client.run(uninstall)


def attempts(api_url, name):
    tasks = ask(api_url, "/task_runs/filter", flow_runs={"name": {"any_": [name]}})
    return max((task["run_count"] for task in tasks), default=0)


@pytest.mark.slow
def test_a_full_disk_fails_the_run_at_once(tiny_run, store, run, client, api_url):
    with (
        failing(client, "write", errno.ENOSPC, times=1),
        pytest.raises(tailcast.TailcastError, match="No space left on device"),
    ):
        run(batch_size=5)
    (failed,) = tailcast.runs(store).itertuples()
    assert (failed.status, flow_run_named(api_url, failed.id)["state_type"]) == ("failed", "FAILED")
    assert wait_until(lambda: attempts(api_url, failed.id)) == 1
    resumed = run()
    assert 4 <= resumed.work["fitted"] <= 13
    assert_same_results(resumed, tiny_run)


@pytest.mark.slow
def test_a_failed_backtest_fails_the_run_and_nothing_follows_it(
    tiny_run, store, run, client, api_url
):
    def install():
        from tailcast.storage.store.records.runs import RunFolder

        def full(*_):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        full.real, RunFolder.save_today = RunFolder.save_today, full

    def uninstall():
        from tailcast.storage.store.records.runs import RunFolder

        RunFolder.save_today = RunFolder.save_today.real

    client.run(install)
    try:
        with pytest.raises(tailcast.TailcastError, match="No space left on device"):
            run()
    finally:
        client.run(uninstall)
    (failed,) = tailcast.runs(store).itertuples()
    assert (failed.status, flow_run_named(api_url, failed.id)["state_type"]) == ("failed", "FAILED")
    assert not list(store.glob("runs/*/results.zarr"))
    resumed = run()
    assert resumed.work["fitted"] == 0
    assert_same_results(resumed, tiny_run)


@pytest.mark.slow
def test_a_passing_fault_is_retried_and_not_taken_for_damage(tiny_run, run, client, api_url):
    with failing(client, "write", errno.EIO, times=1):
        retried = run()
    assert attempts(api_url, retried.id) == 2
    assert retried.repairs == []
    assert_same_results(retried, tiny_run)


@pytest.mark.slow
def test_a_killed_workers_tasks_run_again(tiny_run, store, run, client):
    pids = client.run(os.getpid)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, batch_size=2)
        some_window_is_stored(store)
        busy = wait_until(lambda: [worker for worker, own in client.processing().items() if own])
        os.kill(pids[busy[0]], signal.SIGKILL)
        assert_same_results(running.result(300), tiny_run)
    client.wait_for_workers(2, timeout=120)
    assert run().work["fitted"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["ctrl-c", "cluster killed"])
def test_a_fault_fails_the_run_and_leaves_no_process(fault, tiny_run, store, run, prices, api_url):
    # A second model, so that the run is far from done when the fault comes.
    models = {**tiny_study()["models"], "slow": {"marginal": "gh", "copula": "t"}}
    study = write_study(store.parent, tiny_study(models=models), prices)
    own_server = {} if fault == "ctrl-c" else {"PREFECT_API_URL": api_url}
    call = [*TAILCAST, "run", study, "--store", store, "--workers", "1"]
    with started(*call, env={**os.environ, **own_server}) as driver:
        some_window_is_stored(store)
        family = driver.children(recursive=True)
        if fault == "ctrl-c":
            driver.send_signal(signal.SIGINT)
        else:
            next(
                p for p in family if "tailcast.flows.runtime.cluster.cluster_process" in p.cmdline()
            ).kill()
        assert driver.wait(180) == {"ctrl-c": 130, "cluster killed": 1}[fault]
    wait_until(lambda: not any(map(alive, family)), seconds=60)
    (failed,) = tailcast.runs(store).itertuples()
    assert failed.status == "failed"
    assert flow_run_named(api_url, failed.id)["state_type"] in ("CRASHED", "FAILED")
    assert_same_results(run(), tiny_run)


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["Checking the study", "Refitting"])
def test_ctrl_c_at_the_start_and_again_prints_no_traceback(stage, store, prices):
    study = write_study(store.parent, tiny_study(), prices)
    call = [*TAILCAST, "run", study, "--store", store, "--workers", "1"]
    with started(*call, stderr=subprocess.PIPE, text=True) as driver:
        next(line for line in driver.stderr if stage in line)
        while driver.poll() is None:
            driver.send_signal(signal.SIGINT)
            time.sleep(0.1)
        assert driver.returncode in (130, -signal.SIGINT)
        assert "Traceback" not in driver.stderr.read()


@pytest.mark.slow
def test_two_runs_share_a_store_and_the_users_server(
    tiny_run, store, run, prices, scheduler, api_url
):
    study = write_study(store.parent, tiny_study(), prices)
    call = [*TAILCAST, "run", study, "--store", store, "--scheduler", scheduler]
    with ExitStack() as stack:
        env = {**os.environ, "PREFECT_API_URL": api_url, "PREFECT_HOME": str(store.parent / "home")}
        drivers = [stack.enter_context(started(*call, env=env)) for _ in range(2)]
        # Whichever is first waits for the other, so that both plan on the empty store.
        wait_until(lambda: list(store.glob("running/2*")), pause=0.005)
        first = present_process(store)
        first.suspend()
        wait_until(lambda: len(list(store.glob("running/2*"))) == 2, pause=0.005)
        first.resume()
        assert [driver.wait(300) for driver in drivers] == [0, 0]
    for identifier in tailcast.runs(store)["id"]:
        assert_same_results(shared := tailcast.open_run(identifier, store), tiny_run)
        assert shared.repairs == []
        assert flow_run_named(api_url, identifier)["state_type"] == "COMPLETED"
    assert not (store.parent / "home" / "prefect.db").exists()
    assert run().work["fitted"] == 0


def present_process(store):
    from tailcast.storage.store import Store
    from tailcast.storage.store.records.presence import present

    return psutil.Process(present(Store.at(store))[0].pid)
