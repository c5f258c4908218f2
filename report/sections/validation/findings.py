"""A validation's conclusions, in sentences."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from tailcast.models.evaluation.judgement import (
    FAILED,
    HELD,
    SIGNIFICANCE,
    TOO_EARLY,
    VERDICTS,
    faults,
)
from tailcast.report.sections.validation.tables import Tables, es_tests, labels, model_of, unit
from tailcast.report.wording import counted, listed, quoted

_FAULTS = ("too many", "too few", "badly timed")


def conclusions(tables: Tables) -> list[str]:
    tested = [*_of_var(tables), *_of_es(tables)] or ["Neither VaR nor ES could be tested."]
    return [*tested, *_of_basel(tables)]


def _named(rows: list[Any]) -> str:
    return listed([f"{quoted(m)} on {quoted(p)} at {at}" for m, p, at in map(labels, rows)], 3)


def _of_var(tables: Tables) -> Iterator[str]:
    rows = [row for row in tables["verdicts"].itertuples() if row.periods]
    if len(rows) == 1:
        (row,) = rows
        verdict = "cannot be judged yet" if row.verdict == TOO_EARLY else row.verdict
        count = f"{row.exceedances:,}" if row.fault else counted(row.exceedances, "exceedance")
        fault = f", with {listed(faults(row))} exceedances" if row.fault else ""
        yield (
            f"The {labels(row)[2]} VaR {verdict}{fault}: {count} in {row.periods:,} "
            f"{unit(tables)}, where {row.expected:,.1f} were expected."
        )
    elif rows:
        found = {verdict: [row for row in rows if row.verdict == verdict] for verdict in VERDICTS}
        words = {FAILED: "failed", HELD: "held", TOO_EARLY: "cannot be judged yet"}
        counts = [f"{len(found[key])} {words[key]}" for key in words if found[key]]
        yield f"Of {len(rows)} checks of VaR, {listed(counts)}."
        for fault in _FAULTS:
            if own := [row for row in found[FAILED] if fault in faults(row)]:
                yield f"{fault.capitalize()} exceedances: {_named(own)}."


def _of_es(tables: Tables) -> Iterator[str]:
    """By one test for each series, so that a right ES is called wrong once in 20 at most."""
    found: dict[tuple[str, ...], Any] = {}
    for row in es_tests(tables):
        found.setdefault(labels(row), row)
    for test, fault in (("acerbi", "too low"), ("bayer", "wrong")):
        rows = [row for row in found.values() if row.test.startswith(test)]
        rejected = [row for row in rows if row.p_value < SIGNIFICANCE]
        if len(rows) == 1:
            verb = "was" if rejected else "was not found"
            whose = f"ES of {_named(rows)}" if len(found) > 1 else f"{labels(rows[0])[2]} ES"
            yield f"The {whose} {verb} {fault} (p = {rows[0].p_value:.3f})."
        elif rows:
            names = f": {_named(rejected)}" if rejected else ""
            yield f"ES was {fault} in {len(rejected) or 'none'} of {len(rows)} checks{names}."


def _of_basel(tables: Tables) -> Iterator[str]:
    if failed := list(tables["basel"].query("desk == 'fails'").itertuples()):
        yield f"Over Basel's limit of exceptions for a desk: {_named(failed)}."
    forecasters = tables["as-read"][["model", "window", "portfolio"]].drop_duplicates()
    for name, title in (("basel", "Basel zone at 99%"), ("attribution", "P&L attribution")):
        zones = defaultdict(list)
        for row in tables[name].query("zone != ''").itertuples():
            zones[row.zone].append(f"{quoted(model_of(row))} on {quoted(row.portfolio)}")
        worst = [zone for zone in ("red", "amber", "green") if zone in zones]
        if len(zones) == 1 and len(zones[worst[0]]) == len(forecasters):
            yield f"{title}: {worst[0]}."
        elif zones:
            yield f"{title}: {'; '.join(f'{z} for {listed(zones[z], 3)}' for z in worst)}."
