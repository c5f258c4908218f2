"""`tailcast store info | verify | prune`."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

import tailcast
from tailcast.cli.options import StoreOption
from tailcast.cli.terminal import print_table

if TYPE_CHECKING:
    from tailcast.storage.store import Store

app = typer.Typer(
    help="Measure, check and clean the store.", no_args_is_help=True, rich_markup_mode=None
)


@app.command()
def info(store: StoreOption = None) -> None:
    """Show what the store holds, and the room that it takes."""
    from tailcast.storage.store import show_bytes
    from tailcast.storage.store.upkeep.inventory import Inventory

    found = Inventory(opened := _open(store))
    print(f"Store {opened.root}, format {opened.format}\n")
    rows = [[kind, f"{count:,}", show_bytes(size)] for kind, count, size in found.totals()]
    print_table(["Content", "Count", "Size"], [*rows, ["all", "", show_bytes(found.bytes)]], 1)
    if cubes := found.cubes():
        print()
        rows = [
            [
                cube.key,
                ", ".join(cube.users) or "no run",
                f"{cube.windows:,}",
                f"{cube.with_scenarios:,}",
                show_bytes(cube.bytes),
            ]
            for cube in cubes
        ]
        heads = ["Cube", "Used as (study: model, window)", "Windows", "With scenarios", "Size"]
        print_table(heads, rows, labels=2)
    statuses = Counter(found.status(run) for run in found.runs)
    print("\nRuns:", ", ".join(f"{n:,} {status}" for status, n in statuses.items()) or "none")
    if (free := opened.free_bytes()) is not None:
        print(f"Free on its disk: {show_bytes(free)}")


@app.command()
def verify(
    store: StoreOption = None,
    repair: Annotated[
        bool, typer.Option("--repair", help="Discard what is damaged and a run can rebuild.")
    ] = False,
) -> None:
    """Read everything back and check it. Exits with 1 if damage remains."""
    from tailcast.storage.store.upkeep.verify import verify_store

    found = verify_store(_open(store))
    for damage in found.rebuildable:
        if repair:
            damage.discard()
        print(f"{'Discarded' if repair else 'Damaged'}: {damage.problem}")
    for problem in found.lost:
        print(f"Lost: {problem}")
    for run in found.incomplete:
        print(f"Note: run {run} has its results, but no longer all of its scenarios.")
    if found.dropped:
        print(f"Note: under `keep: latest`, {found.dropped:,} windows have only their fits.")
    print("Checked " + ", ".join(f"{n:,} {kind}" for kind, n in found.counts.items()) + ".")
    remedies = [
        *["discard it with --repair"] * (bool(found.rebuildable) and not repair),
        *["remove what is lost with `tailcast store prune --run ID`"] * bool(found.lost),
    ]
    if remedies:
        advice = ", ".join(remedies)
        raise tailcast.TailcastError(f"the store has damage; {advice}, and run the study again")
    print("Run the study again to rebuild it." if found.rebuildable else "No damage found.")


@app.command()
def prune(
    store: StoreOption = None,
    keep: Annotated[
        int | None,
        typer.Option(metavar="N", help="Remove all but each study's last N runs and sweeps."),
    ] = None,
    older_than: Annotated[
        float | None, typer.Option(metavar="DAYS", help="Remove runs and sweeps older than this.")
    ] = None,
    failed: Annotated[
        bool, typer.Option("--failed", help="Remove failed, cancelled and crashed runs.")
    ] = False,
    run: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Remove this run or sweep; repeatable.")
    ] = None,
    unused: Annotated[
        bool, typer.Option("--unused", help="Remove the cubes of no run. Removing runs implies it.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would go.")] = False,
) -> None:
    """Remove the leftovers of killed runs, and more if asked."""
    from tailcast.storage.store import show_bytes
    from tailcast.storage.store.upkeep.prune import Policy, prune_store

    policy = Policy(keep, older_than, failed, tuple(run or ()), unused)
    removed, notes = prune_store(_open(store), policy, dry_run)
    if removed:
        rows = [[item.name, item.reason, show_bytes(item.bytes)] for item in removed]
        print_table(["Path", "Why", "Size"], rows, labels=2)
        total = show_bytes(sum(item.bytes for item in removed))
        print(f"\nThis would free {total}." if dry_run else f"\nFreed {total}.")
    else:
        print("Nothing to remove.")
    for note in notes:
        print(note)


def _open(location: str | None) -> "Store":
    from tailcast.storage.store import Store

    store = Store.at(location)
    if not store.exists:
        raise tailcast.InputError(f"there is no store at {store.root}; name one with --store")
    return store
