"""What runs, sweeps and updates leave in the Prefect UI."""

from collections.abc import Iterable

from prefect.artifacts import (
    create_image_artifact,
    create_markdown_artifact,
    create_table_artifact,
)

from tailcast.report.markdown import document, escape
from tailcast.report.sections.findings import findings
from tailcast.report.sections.summary import summary_tables
from tailcast.report.sections.sweep import tables as sweep_tables
from tailcast.report.table import Table
from tailcast.report.ui_images import heatmap_image, wealth_image
from tailcast.storage.store.records.provenance import slug
from tailcast.storage.store.records.runs import RunFolder
from tailcast.storage.store.records.sweeps import SweepFolder

_MOST_HEATMAPS = 4


def publish_run(run: RunFolder) -> None:
    tables = summary_tables(run)
    _publish_tables(tables)
    for window in run.study.windows if run.study.strategies else ():
        _publish_image(wealth_image(run, window), f"wealth-{window}", f"Wealth, window {window}")
    found = [] if run.sweep else [line for lines in findings(run).values() for line in lines]
    text = document(run.name, [*_origins(run), *found, *_notes(tables)], ())
    publish_markdown(text, "summary", "Findings, and how to read the tables")


def publish_sweep(sweep: SweepFolder) -> None:
    tables = sweep_tables.sweep_tables(sweep)
    _publish_tables(tables)
    for number, heatmap in enumerate(sweep_tables.heatmaps(sweep)[:_MOST_HEATMAPS], start=1):
        _publish_image(heatmap_image(heatmap), f"heatmap-{number}", heatmap.title)
    text = document(f"Sweep of {sweep.name}", [*sweep_tables.verdict(sweep), *_notes(tables)], ())
    publish_markdown(text, "sweep", "Is the winner real?")


def publish_markdown(text: str, key: str, title: str) -> None:
    create_markdown_artifact(text, key=f"tailcast-{key}", description=escape(title))


def bulletin_key(study: str) -> str:
    """The UI lists a key's artifacts as versions, so this gives a study's bulletins day by day."""
    return f"bulletin-{slug(study)}"


def _publish_tables(tables: Iterable[Table]) -> None:
    for table in reversed(list(tables)):
        create_table_artifact(table.records(), key=f"tailcast-{table.key}", description=table.title)


def _notes(tables: Iterable[Table]) -> list[str]:
    """A table artifact has no room for a note, and a wide Markdown table runs off the page."""
    return [f"{table.title}: {table.note}" for table in tables]


def _publish_image(uri: str, key: str, title: str) -> None:
    create_image_artifact(uri, key=f"tailcast-{key}", description=escape(title))


def _origins(run: RunFolder) -> list[str]:
    inputs, count = run.manifest["inputs"], len(run.prices.columns)
    return [
        f"{count} asset{'s' * (count > 1)} from {inputs['first']} to {inputs['last']}. "
        f"Prices {inputs['prices'][:12]}, seed {run.study.seed}, "
        f"tailcast {run.manifest['versions']['tailcast']}.",
        f"For the full report: tailcast report {run.id}",
    ]
