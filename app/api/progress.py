"""Progress in a terminal, a notebook or a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def console(*, stderr: bool = False) -> Console:
    """Return a console without markup, so that brackets in names and paths stay as written."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = max(made.width, 120)
    return made


class _Countdown:
    """The time remaining, at the pace since the work proper began."""

    def __init__(self) -> None:
        self._began: float | None = None

    def at(self, share: float) -> str:
        if share == 0 or self._began is None:
            self._began = time.monotonic()
            return ""
        left = round((time.monotonic() - self._began) * (1 - share) / share)
        return f"{left // 60}:{left % 60:02d} remaining"


@contextmanager
def progress_bar(show: bool | None) -> Iterator[Callable[[str, float], None] | None]:
    """Yield a listener that draws a bar, or in a log prints a line at each stage and tenth."""
    output, countdown = console(stderr=True), _Countdown()
    live = output.is_terminal or output.is_jupyter
    if not (live if show is None else show):
        yield None
    elif live:
        columns = (BarColumn(24), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(
            TextColumn("{task.description:<25}"),
            *columns,
            TextColumn("{task.fields[left]}"),
            console=output,
            transient=True,
            refresh_per_second=2,
        ) as bar:
            row = bar.add_task("Reading prices", total=1, left="")
            yield lambda stage, share: bar.update(
                row, description=stage, completed=share, left=countdown.at(share)
            )
    else:
        printed = set()

        def print_line(stage: str, share: float) -> None:
            left = countdown.at(share)
            if (stage, int(10 * share)) not in printed:
                printed.add((stage, int(10 * share)))
                output.print(f"{share:4.0%} {stage}{', ' * bool(left)}{left}")

        yield print_line
