"""Changing several files of a folder in one step, so that a failure leaves it as it was."""

import os
import shutil
import signal
import stat
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import locket

HIDDEN = ".tailcast-"


def hidden_name(folder: Path, ending: str) -> str:
    """Name one of tailcast's own hidden files in `folder`.

    In a sticky folder, such as /tmp, nobody can replace another user's file, so each has their own.
    """
    is_sticky = folder.exists() and folder.stat().st_mode & stat.S_ISVTX
    return f"{HIDDEN}{os.getuid()}-{ending}" if is_sticky else f"{HIDDEN}{ending}"


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Create `folder`, and keep other writers and Ctrl-C waiting until the block ends.

    If the block fails, the folders that were created for it are removed.
    """
    with _stop_signals_deferred():
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with _locked(folder / hidden_name(folder, "lock")):
                # Any drafts were left by a writer that was killed.
                for draft in folder.glob(hidden_name(folder, "draft-*")):
                    draft.unlink()
                yield
        except BaseException:
            for path in created:
                with suppress(OSError):
                    path.rmdir()
            raise


@contextmanager
def _locked(lock: Path) -> Iterator[None]:
    """Hold a lock whose file exists only while it is in use."""
    while True:
        with lock.open("ab") as file, locket.lock_file(str(lock)):
            # The writer that we waited for has removed its file, and a third may have made another.
            if not (lock.exists() and os.path.samestat(lock.stat(), os.fstat(file.fileno()))):
                continue
            try:
                yield
            finally:
                with suppress(PermissionError):  # Windows keeps a file that is open
                    lock.unlink()
            return


def swap_files(
    folder: Path,
    contents: Mapping[str, bytes],
    obsolete: Sequence[str] = (),
    index: tuple[str, bytes] | None = None,
) -> None:
    """Write `contents` by name and remove the `obsolete` files: all of it, or on failure none.

    Call it as the folder's `sole_writer`. Everything is first written to hidden drafts, so a full
    disk is met before any file changes. All old files then leave before the first new one arrives,
    so even a killed process never leaves old beside new. `index` is the name and content of a file
    that describes both sets; it changes first, and is never absent.
    """
    with ExitStack() as drafts, ExitStack() as undo:

        def new_draft() -> Path:
            draft = folder / hidden_name(folder, f"draft-{uuid.uuid4().hex}")
            drafts.callback(draft.unlink, missing_ok=True)
            return draft

        def staged(name: str, content: bytes) -> Path:
            with (draft := new_draft()).open("xb") as file:
                with suppress(FileNotFoundError):
                    shutil.copymode(folder / name, draft)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            return draft

        def move(source: Path, target: Path) -> None:
            source.replace(target)
            undo.callback(target.replace, source)

        ready = {name: staged(name, content) for name, content in contents.items()}
        if index:
            path, draft = folder / index[0], staged(*index)
            if path.exists():
                earlier = staged(path.name, path.read_bytes())
                draft.replace(path)
                undo.callback(earlier.replace, path)
            else:
                move(draft, path)
        if len(contents) == 1 and not obsolete:
            # One rename does it, and readers never find the file absent.
            ((name, draft),) = ready.items()
            draft.replace(folder / name)
        else:
            for name in (*contents, *obsolete):
                if (folder / name).exists():
                    move(folder / name, new_draft())
            for name, draft in ready.items():
                move(draft, folder / name)
        undo.pop_all()


@contextmanager
def _stop_signals_deferred() -> Iterator[None]:
    """Let Ctrl-C and SIGTERM take effect only after the block. They reach only the main thread."""
    received: list[int] = []
    try:
        with ExitStack() as handlers:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    usual = signal.signal(number, lambda caught, _: received.append(caught))
                    handlers.callback(signal.signal, number, usual)
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
