"""The commands that take price files. Like all commands, they import lazily."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    study: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.yaml"),
    prices: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="Your price files. [default: the bundled sample]"),
    ] = None,
) -> None:
    """Write a commented study file to start from."""
    from tailcast.starter import write_starter

    write_starter(study, prices or [])
    print(f"Wrote {study}. Edit it, then: tailcast run {shlex.quote(str(study))}")


COMMANDS = (init,)
