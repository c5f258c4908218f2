"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import sys
import warnings
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

import tailcast
from tailcast import price_commands
from tailcast.terminal import print_summary, print_table

app = typer.Typer(
    help="Backtest tail-risk models: rolling refits, CVaR frontiers and VaR/ES exceedances.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StoreOption = Annotated[
    str | None,
    typer.Option(
        metavar="FOLDER",
        help="Where cubes and runs are kept. [default: $TAILCAST_STORE or ./tailcast-store]",
    ),
]
RunArgument = Annotated[
    str | None, typer.Argument(help="A run's id or a study's name. [default: the latest run]")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a key of the study; repeatable."),
]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local Dask processes. [default: one per core]")
]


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


@app.command()
def demo(
    store: StoreOption = None, changes: SetOption = None, workers: WorkersOption = None
) -> None:
    """Run a copula-CVaR study on the bundled prices."""
    print("16 US stocks, 2001 to 2009: sample data from skfolio, for examples only.", flush=True)
    _run(Path(str(resources.files("tailcast.data") / "demo.yaml")), changes, store, workers=workers)


for _command in price_commands.COMMANDS:
    app.command()(_command)


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="A study file.")],
    store: StoreOption = None,
    changes: SetOption = None,
    workers: WorkersOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead.")
    ] = None,
) -> None:
    """Backtest a study, computing only what the store lacks."""
    _run(study, changes, store, workers=workers, scheduler=scheduler)


@app.command()
def analyze(
    study: Annotated[Path, typer.Argument(help="A study file.")],
    store: StoreOption = None,
    changes: SetOption = None,
    workers: WorkersOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write the tables here as CSV too.")
    ] = None,
) -> None:
    """Rank marginals and volatility filters on the whole sample."""
    from tailcast.storage.study_file import parse_overrides

    overrides = parse_overrides(changes or ())
    analysis = tailcast.analyze(study, store, overrides=overrides, workers=workers, progress=True)
    print_summary(analysis.summary())
    if out is not None:
        analysis.export(out)
    print(f"\nReport: {analysis.report()}")


@app.command()
def runs(store: StoreOption = None) -> None:
    """List the runs in the store."""
    rows = [
        [found.id, found.study, f"{found.started:%Y-%m-%d %H:%M}", found.status]
        for found in tailcast.runs(store).itertuples()
    ]
    if rows:
        print_table(["Run", "Study", "Started (UTC)", "Status"], rows, labels=4)
    else:
        print("The store has no runs yet.")


@app.command()
def export(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the files.")],
    run: RunArgument = None,
    store: StoreOption = None,
) -> None:
    """Write a run's results as tidy CSV files."""
    opened = _open(run, store)
    names = ", ".join(path.name for path in opened.export(out))
    print(f"Wrote run {opened.id} to {out}: {names}")


@app.command()
def report(
    run: RunArgument = None,
    store: StoreOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the report here as well.")
    ] = None,
    show: Annotated[bool, typer.Option("--open", help="Open it in the browser.")] = False,
) -> None:
    """Print the path of a run's HTML report."""
    path = _open(run, store).report(out)
    print(path)
    if show:
        typer.launch(path.as_uri())


def _open(run: str | None, store: str | None) -> "tailcast.Run":
    from tailcast.api import open_run

    return open_run(run, store)


def _show_warning(message: Warning | str, *where: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _run(study: Path, changes: list[str] | None, store: str | None, **cluster: Any) -> None:
    from tailcast.storage.study_file import parse_overrides

    overrides = parse_overrides(changes or ())
    finished = tailcast.run(study, store, overrides=overrides, progress=True, **cluster)
    print_summary(finished.summary())
    work = finished.work
    print(
        f"\nRun {finished.id}: {work['fitted']:,} windows fitted, "
        f"{work['windows'] - work['fitted']:,} reused from the store.\nReport: {finished.report()}"
    )


def _spread_prices(arguments: Sequence[str]) -> list[str]:
    """Turn `--prices a b` into `--prices a --prices b`: typer's options take one value each."""
    spread: list[str] = []
    for argument in arguments:
        is_file = not argument.startswith("-") and not argument.endswith((".yaml", ".yml"))
        if is_file and spread[-2:-1] == ["--prices"]:
            spread.append("--prices")
        spread.append(argument)
    return spread


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 on success, 2 on bad input and 1 on failure."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            given = sys.argv[1:] if arguments is None else arguments
            app(_spread_prices(given), prog_name="tailcast")
    except Exception as error:
        if not isinstance(error, tailcast.TailcastError | OSError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, tailcast.InputError) else 1)
