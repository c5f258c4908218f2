"""Markdown for the Prefect UI, in which users' names stay text."""

import re
from collections.abc import Iterable

from tailcast.report.table import Status, Table

WARNING = "⚠ "


def escape(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|~&#$@]|:(?=//))", r"\\\1", " ".join(text.split()))


def code(text: str) -> str:
    """Mark text as code, between more backticks than it holds so that it cannot end early."""
    fence = "`" * (text.count("`") + 1)
    return f"{fence} {' '.join(text.splitlines())} {fence}"


def document(title: str, paragraphs: Iterable[str], tables: Iterable[Table]) -> str:
    blocks = [f"## {escape(title)}", *map(escape, paragraphs), *map(grid, tables)]
    return "\n\n".join(blocks) + "\n"


def banner(status: Status) -> str:
    """Write a status in bold, with its details as a list.

    The UI has no colours for text, so a warning sign makes a bad status stand out.
    """
    line = f"**{WARNING * (status.tone == 'bad')}{escape(status.line)}**"
    return "\n".join([line, "", *(f"- {escape(detail)}" for detail in status.details)]).rstrip()


def grid(table: Table, titled: bool = True) -> str:
    rule = [":--" if index < table.labels else "--:" for index in range(len(table.columns))]
    lines = [map(escape, table.columns), rule, *(map(escape, row) for row in table.rows)]
    rows = "\n".join(f"| {' | '.join(cells)} |" for cells in lines) * bool(table.rows)
    blocks = [f"### {escape(table.title)}" * titled, rows, escape(table.note)]
    return "\n\n".join(filter(None, blocks))
