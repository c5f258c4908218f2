"""The commands that take price files. Like all commands, they import lazily."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer


def init(
    study: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.yaml"),
    prices: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE...", help="Your price files. [default: the bundled sample]"),
    ] = None,
) -> None:
    """Write a commented study file to start from."""
    from tailcast.starter import write_starter

    write_starter(study, prices or [])
    print(f"Wrote {study}. Edit it, then: tailcast run {shlex.quote(str(study))}")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def check(
    context: typer.Context,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, folders, patterns or URLs.")
    ],
    out: Annotated[Path | None, _option("CLEAN.csv", "Write the prices as a wide CSV.")] = None,
    values: Annotated[
        str | None, _option("KIND", "prices (the default), simple-returns or log-returns.")
    ] = None,
    percent: Annotated[
        bool | None, typer.Option("--percent/--no-percent", help="Whether returns are in percent.")
    ] = None,
    assets: Annotated[list[str] | None, _option("NAME", "An asset to keep; repeatable.")] = None,
    start: Annotated[str | None, _option("DATE", "The first date to keep.")] = None,
    end: Annotated[str | None, _option("DATE", "The last date to keep.")] = None,
    layout: Annotated[str | None, _option("SHAPE", "wide, long or ohlc.")] = None,
    column: Annotated[str | None, _option("NAME", "The field to read, such as Close.")] = None,
    date_column: Annotated[str | None, _option("NAME", "The column of dates.")] = None,
    asset_column: Annotated[str | None, _option("NAME", "A long table's tickers.")] = None,
    sheet: Annotated[str | None, _option("NAME", "A workbook's sheet, or its number.")] = None,
    table: Annotated[int | None, _option("N", "Which of a file's tables, from 1.")] = None,
    header_line: Annotated[int | None, _option("N", "The line that names the columns.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Such as cp1250.")] = None,
    separator: Annotated[str | None, _option("MARK", "comma, semicolon, tab or space.")] = None,
    decimal: Annotated[str | None, _option("MARK", "point or comma.")] = None,
    date_format: Annotated[
        str | None,
        _option("FORM", "day-first, month-first, year-first, excel-1904, or like %d%m%Y."),
    ] = None,
    missing_values: Annotated[
        list[str] | None, _option("TEXT", "Another way to write a missing value; repeatable.")
    ] = None,
    duplicates: Annotated[
        str | None, _option("RULE", "For dates that conflict: refuse (the default), first or last.")
    ] = None,
) -> None:
    """Say what is read from price files, and what looks wrong.

    Each option but --out is the key of that name under `data` in a study file.
    """
    from tailcast import price_check
    from tailcast.models.errors import InputError

    options = {key: value for key, value in context.params.items() if key not in ("files", "out")}
    keys = {key: value for key, value in options.items() if value not in (None, (), [])}
    try:
        print(price_check.check(files, out, **keys))
    except InputError as error:
        key = rf"(?<![\w/])data\.({'|'.join(options)})\b"
        message = re.sub(key, lambda m: f"{m[0]} (--{m[1].replace('_', '-')})", str(error))
        raise InputError(message) from None
    if out is not None:
        print(f"\nWrote {out}.")


COMMANDS = (init, check)
