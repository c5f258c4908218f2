"""What a run shows in the terminal."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from tailcast.report.table import Table as Summary


def console(*, stderr: bool = False) -> Console:
    """Markup is off, so that brackets in users' names and paths stay as written."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = max(made.width, 120)
    return made


def print_table(columns: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> None:
    """The first `labels` columns hold text, and the others figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(columns):
        table.add_column(Text(name), justify="left" if index < labels else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console().print(table)


def print_summary(tables: Sequence[Summary]) -> None:
    output = console()
    for table in tables:
        output.print(f"\n{table.title}", style="bold")
        print_table(table.columns, table.rows, table.labels)
        output.print(table.note, style="dim")


def print_findings(lines: Sequence[str]) -> None:
    output, items = console(), Table.grid(padding=(0, 1))
    output.print("\nFindings", style="bold")
    for line in lines:
        items.add_row("-", Text(line))
    output.print(items)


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
