"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import sys
import warnings
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

import tailcast
from tailcast import model_commands, operation_commands, price_commands, store_commands
from tailcast.flows.garbage import collecting_seldom
from tailcast.options import SchedulerOption, SetOption, StoreOption, StudyArgument, WorkersOption
from tailcast.terminal import print_findings, print_summary, print_table

app = typer.Typer(
    help="Backtest tail-risk models: rolling refits, CVaR frontiers and VaR/ES exceedances.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

RunArgument = Annotated[
    str | None,
    typer.Argument(help="A run's or a sweep's id, or a study's name. [default: the latest run]"),
]
SweepOption = Annotated[bool, typer.Option("--sweep", help="Take a sweep rather than a run.")]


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
    study: StudyArgument,
    store: StoreOption = None,
    changes: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Backtest a study, computing only what the store lacks."""
    _run(study, changes, store, workers=workers, scheduler=scheduler)


@app.command()
def analyze(
    study: StudyArgument,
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
    sweep: SweepOption = False,
) -> None:
    """Write a run's results as tidy CSV files."""
    opened = _open(run, store, sweep)
    names = ", ".join(path.name for path in opened.export(out))
    print(f"Wrote {type(opened).__name__.lower()} {opened.id} to {out}: {names}")


@app.command()
def report(
    run: RunArgument = None,
    store: StoreOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the report here as well.")
    ] = None,
    show: Annotated[bool, typer.Option("--open", help="Open it in the browser.")] = False,
    sweep: SweepOption = False,
) -> None:
    """Print the path of a run's HTML report."""
    path = _open(run, store, sweep).report(out)
    print(path)
    if show:
        typer.launch(path.as_uri())


for _operation in operation_commands.COMMANDS:
    app.command()(_operation)
app.command()(model_commands.models)
app.add_typer(store_commands.app, name="store")


def _open(run: str | None, store: str | None, sweep: bool) -> "tailcast.Run | tailcast.Sweep":
    if sweep or (run and run.endswith("-sweep") and run in set(tailcast.sweeps(store)["id"])):
        return tailcast.open_sweep(run, store)
    return tailcast.open_run(run, store)


def _show_warning(message: Warning | str, *where: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _run(study: Path, changes: list[str] | None, store: str | None, **cluster: Any) -> None:
    from tailcast.storage.study_file import parse_overrides

    overrides = parse_overrides(changes or ())
    finished = tailcast.run(study, store, overrides=overrides, progress=True, **cluster)
    print_summary(finished.summary())
    print_findings(finished.findings)
    for repair in finished.repairs:
        print(f"Rebuilt: {repair}", file=sys.stderr)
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


def _is_outage(error: Exception) -> bool:
    """S3's client raises errors of its own for a lost connection."""
    from tailcast.storage.files import is_transient

    return is_transient(error)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 on success, 2 on bad input and 1 on failure."""
    try:
        with warnings.catch_warnings(), collecting_seldom():
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            given = sys.argv[1:] if arguments is None else arguments
            app(_spread_prices(given), prog_name="tailcast")
    except Exception as error:
        if not isinstance(error, tailcast.TailcastError | OSError) and not _is_outage(error):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, tailcast.InputError) else 1)
