"""One update of a study has the turn at a time, and a dead one keeps nobody waiting."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import wait_until
from tailcast.models.errors import TailcastError
from tailcast.storage.store import Store
from tailcast.storage.store.records import presence, turns
from tailcast.storage.store.records.turns import Turn

KILLED = """
import os, signal, sys
from tailcast.storage.store import Store
from tailcast.storage.store.records.turns import Turn
with Turn(Store.at(sys.argv[1]), "fund").taken(print):
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "_LONGEST_PAUSE", 0.02)
    return Store.at(tmp_path)


def never_wait():
    raise TimeoutError


def test_of_many_at_once_one_has_the_turn_at_a_time(store):
    inside = []

    def update(number):
        with Turn(store, "fund").taken(lambda: None):
            inside.append(number)
            time.sleep(0.01)
            inside.append(number)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(update, range(8)))
    assert inside[::2] == inside[1::2] and len(inside) == 16
    assert not list((store.root / "updating").iterdir())


def test_only_the_same_study_waits(store):
    with Turn(store, "fund").taken(never_wait), Turn(store, "other").taken(never_wait):
        with pytest.raises(TimeoutError), Turn(store, "fund").taken(never_wait):
            pass
        assert len(list((store.root / "updating").iterdir())) == 2


def test_a_killed_update_keeps_nobody_waiting(store):
    subprocess.run([sys.executable, "-c", KILLED, store.root], check=False)
    (left,) = (store.root / "updating").iterdir()
    with Turn(store, "fund").taken(never_wait):
        assert not left.exists()


def test_another_machines_turn_lapses_and_it_then_publishes_nothing(store, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(presence, "_machine", lambda: "elsewhere")
        sleeping = Turn(store, "fund")
    monkeypatch.setattr(Turn, "_renew_until", lambda self, finished: None)
    monkeypatch.setattr(turns, "LEASE_SECONDS", 0.1)
    waits = []
    with sleeping.taken(never_wait), (second := Turn(store, "fund")).taken(lambda: waits.append(1)):
        second.confirm()
        with pytest.raises(TailcastError, match="another took over"):
            sleeping.confirm()
    assert waits


def test_a_turn_is_renewed_while_it_is_held(store, monkeypatch):
    monkeypatch.setattr(turns, "LEASE_SECONDS", 0.1)
    with Turn(store, "fund").taken(never_wait):
        (ticket,) = (store.root / "updating").glob("*.json")
        first = ticket.read_text()
        assert wait_until(lambda: ticket.read_text() != first, seconds=60)
