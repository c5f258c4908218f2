"""Taking turns, so that one update of a study publishes at a time, in a folder or on S3.

An update writes a ticket in `updating/` and then lists the others. It has the turn only if there
are none, so two can never both have it, and no atomic operation is needed that S3 would lack. A
ticket is void once its process is gone, or once it has not been renewed for `LEASE_SECONDS`, which
is all that another machine can see.
"""

import json
import random
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tailcast.models.errors import TailcastError
from tailcast.storage.files import DamageError, children, read_json, remove, replace_files
from tailcast.storage.store import Store, digest
from tailcast.storage.store.records.presence import Presence, this_process

LEASE_SECONDS = 60.0
_RENEWALS_PER_LEASE = 12
_LONGEST_PAUSE = 1.0


class Turn:
    """One update's claim to publish under a study's name."""

    def __init__(self, store: Store, study: str) -> None:
        self._store, self._study = store, study
        self._prefix = f"{digest(study)}-"
        self._ticket = store.root / "updating" / f"{self._prefix}{secrets.token_hex(8)}.json"
        self._process = this_process()
        self._last_renewals: dict[str, tuple[str, float]] = {}

    @contextmanager
    def taken(self, on_wait: Callable[[], None]) -> Iterator[None]:
        """Wait until no other update of the study is under way, and keep others out meanwhile."""
        self._store.create()
        finished = threading.Event()
        renewing = threading.Thread(target=self._renew_until, args=(finished,), daemon=True)
        try:
            while not self._try_to_take():
                on_wait()
                # At random, or two that withdrew for each other would meet again.
                time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE))
            renewing.start()
            yield
        finally:
            finished.set()
            if renewing.is_alive():
                renewing.join()
            with suppress(OSError):  # it lapses by itself, and must not hide the update's result
                remove(self._ticket)

    def confirm(self) -> None:
        """Raise if another update has taken the turn, as one does while this machine sleeps."""
        if not self._ticket.exists():
            raise TailcastError(
                f"this update of {self._study} stood still for over {LEASE_SECONDS:g} s, so "
                "another took over and it published nothing; update again to see the bulletin"
            )

    def _try_to_take(self) -> bool:
        if self._others_hold_tickets():
            return False
        self._write_ticket()
        if self._others_hold_tickets():
            remove(self._ticket)
            return False
        return True

    def _write_ticket(self) -> None:
        content = {"process": self._process, "renewal": secrets.token_hex(8)}
        replace_files(self._ticket.parent, {self._ticket.name: json.dumps(content).encode()})

    def _renew_until(self, finished: threading.Event) -> None:
        while not finished.wait(LEASE_SECONDS / _RENEWALS_PER_LEASE):
            with suppress(Exception):  # an outage of the store; the next renewal may get through
                if self._ticket.exists():
                    self._write_ticket()

    def _others_hold_tickets(self) -> bool:
        """Return whether any other ticket is valid, and remove those that are void."""
        held = False
        for ticket in children(self._ticket.parent):
            if ticket.name.startswith(self._prefix) and ticket.name != self._ticket.name:
                if self._is_void(ticket):
                    remove(ticket)
                else:
                    held = True
        return held

    def _is_void(self, ticket: Path) -> bool:
        renewal = ""
        with suppress(DamageError):  # withdrawn since the listing, or emptied by a power cut
            content = read_json(ticket)
            if Presence(self._store, "update", ticket.stem, **content["process"]).alive is False:
                return True
            renewal = content["renewal"]
        # Timed on this machine's clock alone, since the other's may be wrong.
        last, seen_at = self._last_renewals.get(ticket.name, (None, 0.0))
        if renewal != last:
            self._last_renewals[ticket.name] = (renewal, time.monotonic())
            return False
        return time.monotonic() - seen_at > LEASE_SECONDS
