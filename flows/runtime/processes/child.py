"""Helper processes that end when their parent does, even if it is killed."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from tailcast.flows.runtime.processes.lifeline import READY, STOP_SECONDS

_START_SECONDS = 300


class Child:
    """Runs `module` in a new interpreter. A user's script is never imported a second time."""

    def __init__(
        self,
        role: str,
        module: str,
        *arguments: str,
        env: Mapping[str, str],
        log: Path | None = None,
    ) -> None:
        self._role = role
        if log:
            log.touch(mode=0o600)
        self._log = log.open("a+b") if log else tempfile.TemporaryFile()  # noqa: SIM115  (see stop)
        self._log_start = self._log.tell()
        # -P keeps files in the working directory from shadowing libraries. In a session of its
        # own the child misses Ctrl-C, so the parent can still record the interruption.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=env,
            text=True,
            start_new_session=True,
        )

    @cached_property
    def address(self) -> str:
        """The address that the child announces. Reading it waits until the child is ready."""
        deadline = threading.Timer(_START_SECONDS, self._process.kill)
        deadline.daemon = True
        deadline.start()
        try:
            for line in self._process.stdout or ():
                if line.startswith(READY):
                    return str(line.removeprefix(READY).strip())
        finally:
            deadline.cancel()
        raise self.failure("did not start")

    def go_ahead(self) -> None:
        if self._process.stdin:
            with contextlib.suppress(OSError):  # it has ended, which `address` will report
                os.write(self._process.stdin.fileno(), b"\n")

    def failure(self, what: str) -> Exception:
        """Return an error that ends with the last lines of the child's log."""
        from tailcast.models.errors import TailcastError  # loads every model

        self._log.seek(self._log_start)
        last = self._log.read().decode(errors="replace").strip().splitlines()[-5:]
        return TailcastError("\n".join([f"the {self._role} {what}{':' * bool(last)}", *last]))

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        """Kill the child at once, which suits only one that has nothing to clear up."""
        self._process.kill()
        self.stop()

    def stop(self) -> None:
        for stream in (self._process.stdin, self._process.stdout, self._log):
            if stream:
                stream.close()
        try:
            self._process.wait(STOP_SECONDS + 5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
