"""Tables and findings in the terminal."""

from collections.abc import Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from tailcast.api.progress import console
from tailcast.report.table import Table as Summary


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
        if table.note:
            output.print(table.note, style="dim")


def print_findings(lines: Sequence[str], title: str = "Findings") -> None:
    output, items = console(), Table.grid(padding=(0, 1))
    output.print(f"\n{title}", style="bold")
    for line in lines:
        items.add_row("-", Text(line))
    output.print(items)
