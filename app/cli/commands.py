"""The list of commands. Each imports what it needs, so that `--help` answers at once."""

from collections.abc import Sequence
from typing import Annotated

import typer

import tailcast
from tailcast.cli import models, operations, prices, results, store, studies, today, validation
from tailcast.cli.example import example
from tailcast.cli.orders import orders

app = typer.Typer(
    help="Backtest tail-risk models: rolling refits, CVaR frontiers and VaR/ES exceedances.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tailcast {tailcast.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


for _command in (
    *(studies.demo, example, prices.init, prices.check, studies.run, today.risk, studies.analyze),
    *(results.runs, results.export, results.report, results.reproduce, orders),
    validation.validate,
    *(operations.update, operations.sweep, operations.sweeps, operations.serve, models.models),
):
    app.command()(_command)
app.add_typer(store.app, name="store")


def run_command(arguments: Sequence[str]) -> None:
    app(_spread_prices(arguments), prog_name="tailcast")


def _spread_prices(arguments: Sequence[str]) -> list[str]:
    """Turn `--prices a b` into `--prices a --prices b`: typer's options take one value each."""
    spread: list[str] = []
    for argument in arguments:
        is_file = not argument.startswith("-") and not argument.endswith((".yaml", ".yml"))
        if is_file and spread[-2:-1] == ["--prices"]:
            spread.append("--prices")
        spread.append(argument)
    return spread
