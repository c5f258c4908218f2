"""The command for today's risk. Like all commands, it imports lazily."""

from pathlib import Path
from typing import Annotated

import typer

import tailcast
from tailcast.cli.options import SetOption, StoreOption, StudyArgument
from tailcast.cli.terminal import print_findings, print_status, print_summary

_TRADE_FILES = {"trade": "risk", "trade_stress": "stress", "trade_limits": "limits"}


def risk(
    study: StudyArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write CSV files and a page here.")
    ] = None,
    trade: Annotated[
        list[str] | None,
        typer.Option(metavar="ASSET=AMOUNT", help="Try a trade, in money; a sale is negative."),
    ] = None,
    shares: Annotated[bool, typer.Option("--shares", help="The trade is in shares.")] = False,
    portfolio: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Whose trade it is. [default: the first book]"),
    ] = None,
    store: StoreOption = None,
    changes: SetOption = None,
) -> None:
    """Show what can be lost next, and why, with no backtest."""
    from tailcast.report.sections.today.trade import trade_status, trade_tables
    from tailcast.report.sections.today.words import besides
    from tailcast.storage.inputs.study_file import parse_overrides

    amounts: dict[str, float] = {}
    for text in trade or ():
        asset, _, amount = text.rpartition("=")
        try:
            amounts[asset] = amounts.get(asset, 0) + float(amount)
        except ValueError:
            raise tailcast.InputError(
                f"--trade: expected ASSET=AMOUNT, like XOM=-5000; got {text!r}"
            ) from None
    found = tailcast.risk(study, store, overrides=parse_overrides(changes or ()))
    files = _TRADE_FILES if amounts else {}
    after = {name: found.what_if(amounts, portfolio, shares, name) for name in files.values()}
    more = trade_tables(amounts, shares, **after) if after else ()
    print(f"{found.study.name} after the close of {found.as_of:%Y-%m-%d}")
    if status := found.status:
        print_status(status)
    if after and (then := trade_status(after["limits"])):
        print_status(then)
    print_summary([*found.digest(), *more])
    if notes := besides(found.notes, status):
        print_findings(notes, "Notes")
    if out is not None:
        from tailcast.storage.exports.runs import write_tables
        from tailcast.storage.files import user_path

        found.export(out)
        tried = ((file, after[name]) for file, name in files.items() if len(after[name]))
        write_tables(tried, user_path(out), inputs=found.study.files(), possible=_TRADE_FILES)
        print(f"\nPage: {found.report(out, more)}")
