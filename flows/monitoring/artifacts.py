"""What runs, sweeps and updates leave in the Prefect UI."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import cast
from uuid import UUID

from prefect.artifacts import Artifact, ImageArtifact, MarkdownArtifact, TableArtifact
from prefect.client.schemas.objects import Artifact as Created
from prefect.runtime import flow_run

from tailcast.report.markdown import banner, code, escape, grid
from tailcast.report.sections.answers import answers
from tailcast.report.sections.bulletin import bulletin_markdown, status
from tailcast.report.sections.highlights import highlights
from tailcast.report.sections.summary import summary_tables
from tailcast.report.sections.sweep import tables as sweep_tables
from tailcast.report.sections.today.words import today_status
from tailcast.report.table import Table
from tailcast.report.thin_levels import caveats, marked
from tailcast.report.ui_images import heatmap_image, wealth_image
from tailcast.storage.store.records.bulletins import Bulletin, page_of
from tailcast.storage.store.records.folders import Folder
from tailcast.storage.store.records.provenance import slug
from tailcast.storage.store.records.runs import RunFolder
from tailcast.storage.store.records.sweeps import SweepFolder

_MOST_HEATMAPS = 4

_gatherer: ContextVar[UUID | None] = ContextVar("gatherer", default=None)


@contextmanager
def gathering_artifacts() -> Iterator[None]:
    """Attach subflows' artifacts to the current flow run, the one that the user started."""
    token = _gatherer.set(UUID(flow_run.id))
    try:
        yield
    finally:
        _gatherer.reset(token)


def publish(artifact: Artifact) -> UUID:
    artifact.flow_run_id = _gatherer.get()
    return cast(Created, artifact.create()).id


def publish_run(run: RunFolder) -> None:
    tables = [marked(table, run) for table in summary_tables(run)]
    # A book dated tonight has earned nothing yet.
    wealth = run.results.get("wealth")
    windows = [n for n in run.study.windows if wealth is not None and wealth.sel(window=n).count()]
    images = [(wealth_image(run, n), f"wealth-{n}", f"Wealth, window {n}") for n in windows]
    opening = [] if run.sweep else _opening(run)
    text = _publish_parts(run, run.name, opening, _origins(run), tables, images)
    publish_markdown(text, "summary", "The answers, and where the HTML report is")


def _opening(run: RunFolder) -> list[str]:
    """Return the report's first screen, as blocks of Markdown."""
    limits = today_status(run.today)
    blocks = [banner(limits)] if limits else []
    for answer in answers(run):
        blocks.append(f"### {escape(answer.question)}")
        blocks.append(f"**{escape(answer.verdict)}.** {escape(answer.reason)}")
        blocks += [grid(answer.table, titled=False)] if answer.table else []
    if lines := highlights(run):
        blocks += ["### Findings", "\n".join(f"- {escape(line)}" for line in lines)]
    return blocks


def publish_sweep(sweep: SweepFolder) -> None:
    heatmaps = enumerate(sweep_tables.heatmaps(sweep)[:_MOST_HEATMAPS], start=1)
    images = [
        (heatmap_image(heatmap), f"heatmap-{number}", heatmap.title) for number, heatmap in heatmaps
    ]
    verdict, tables = sweep_tables.verdict(sweep), sweep_tables.sweep_tables(sweep)
    text = _publish_parts(sweep, f"Sweep of {sweep.name}", map(escape, verdict), (), tables, images)
    publish_markdown(text, "sweep", "The verdict, and where the HTML report is")


def publish_bulletin(bulletin: Bulletin, fresh: bool, run: RunFolder) -> None:
    """Publish a bulletin as a Markdown artifact, under one key for each study.

    The UI lists a key's artifacts as versions, so a study's bulletins show day by day.
    """
    paged = not bulletin.repeated or page_of(run.path).exists()
    page = [f"The bulletin's page is at {code(str(page_of(run.path)))}"] * paged
    text = bulletin_markdown(bulletin, fresh, *page, _report(run), *map(escape, caveats(run)))
    title = f"Bulletin of {bulletin.as_of}. {status(bulletin).line}"
    publish_markdown(text, f"bulletin-{slug(bulletin.study)}", title)


def publish_markdown(text: str, key: str, title: str) -> None:
    publish(MarkdownArtifact(markdown=text, key=f"tailcast-{key}", description=escape(title)))


def _publish_parts(
    folder: Folder,
    title: str,
    opening: Iterable[str],
    origins: Iterable[str],
    tables: Sequence[Table],
    images: Sequence[tuple[str, str, str]],
) -> str:
    """Publish tables and images (each a URI, key and title). Returns the page that sums them up.

    The `opening` is Markdown already.
    """
    for table in reversed(tables):
        thin = any("†" in cell for row in table.rows for cell in row)
        key, heading = f"tailcast-{table.key}", table.title + " († too few in the tail)" * thin
        publish(TableArtifact(table=table.records(), key=key, description=heading))
    for uri, key, heading in images:
        publish(ImageArtifact(image_url=uri, key=f"tailcast-{key}", description=escape(heading)))
    blocks = [
        f"## {escape(title)}",
        _report(folder),
        *opening,
        # Here too, since an image's own page spells out its whole URI.
        *(f"![{escape(heading)}]({uri})" for uri, _, heading in images[:1]),
        *map(escape, origins),
        # A table artifact has no room for a note, and a wide Markdown table runs off the page.
        "### How to read the tables",
        *(escape(f"{table.title}: {table.note}") for table in tables),
    ]
    return "\n\n".join(blocks)


def _report(folder: Folder) -> str:
    """Say where the HTML report is, or which command writes it.

    The path is not a link, since browsers follow none from a web page to a file.
    """
    if folder.report_path.exists():
        return f"The HTML report is at {code(str(folder.report_path))}"
    command = shlex.join(["tailcast", "report", folder.id, "--store", str(folder.store.root)])
    return f"For the HTML report, run {code(command)}"


def _origins(run: RunFolder) -> list[str]:
    inputs, count = run.manifest["inputs"], len(run.prices.columns)
    return [
        f"{count} asset{'s' * (count > 1)} from {inputs['first']} to {inputs['last']}. "
        f"Run {run.id}, prices {inputs['prices'][:12]}, seed {run.study.seed}, "
        f"tailcast {run.manifest['versions']['tailcast']}.",
    ]
