"""The tables of VaR and ES forecasts."""

import math
from itertools import groupby

from tailcast.models.evaluation.comparison import CONFIDENCE_SET
from tailcast.models.evaluation.coverage import BASEL_DAYS, ZONES, error_sums
from tailcast.models.evaluation.judgement import FAILED, Judgement, faults
from tailcast.models.evaluation.review import ES_TEST, Check, with_low_es
from tailcast.report.table import Table, percent, show, show_p_value
from tailcast.storage.exports.runs import tidy_table
from tailcast.storage.store.records.runs import RunFolder

_MAIN = {
    "kupiec": "Kupiec",
    "christoffersen-conditional-coverage": "Coverage",
    "duration-discrete": "Duration",
    ES_TEST: "ES Z2",
}
_THIN = "† marks a level with fewer than five scenarios or expected exceedances beyond it."
_MORE = {
    "christoffersen-independence": "Independence",
    "dynamic-quantile": "DQ",
    "acerbi-szekely-z1": "ES Z1",
    "mcneil-frey": "McNeil-Frey",
    "du-escanciano": "Du-Escanciano",
    "berkowitz": "Berkowitz",
    "berkowitz-tail": "Its tail",
}


def check_labels(check: Check) -> list[str]:
    """Return the cells that name a check: its model, portfolio, window and level."""
    level = percent(check.level) + "†" * check.too_few
    return [check.model, check.portfolio, str(check.window), level]


def _by_series(run: RunFolder) -> list[list[Check]]:
    """Group the checks into one list over the levels for each portfolio, window and model."""
    groups = groupby(run.checks, lambda check: (check.portfolio, check.window, check.model))
    return [list(by_level) for _, by_level in groups]


def expected_words(judged: Judgement) -> str:
    """Write the expected number of exceedances, with two digits where it is below one."""
    return format(judged.expected, ".2g" if 0 < judged.expected < 0.995 else ",.1f")


def rate_interval(judged: Judgement) -> str:
    return f"{judged.lower:.2%} to {judged.upper:.2%}" if judged.periods else ""


def verdict_words(judged: Judgement) -> str:
    words = ": ".join(filter(None, [judged.verdict, ", ".join(faults(judged))]))
    return words if judged.periods else "nothing to test"


def verdict_table(run: RunFolder) -> Table:
    low_es = {
        tuple(check_labels(check))
        for model in {check.model for check in run.checks}
        for check in with_low_es([check for check in run.checks if check.model == model])
    }
    rows = [
        [
            *check_labels(check),
            verdict_words(check.judged),
            "failed: too low" if tuple(check_labels(check)) in low_es else "",
            f"{check.judged.periods:,}",
            f"{check.judged.exceedances:,}",
            expected_words(check.judged),
            show(check.judged.rate, ".2%"),
            rate_interval(check.judged),
        ]
        for check in run.checks
    ]
    note = (
        "Failed: the number or the timing of the exceedances is rejected, as a right model's is in "
        "up to one row in 20. Held: neither is, and the interval rules out twice the right rate. "
    )
    if low_es:
        note += "ES fails by the Z2 test, allowing for the number of the model's checks. "
    columns = ["Model", "Portfolio", "Window", "Level", "Verdict", "ES verdict", "Periods", "Hits"]
    columns += ["Expected", "Rate", "95% interval"]
    table = Table("verdicts", "VaR verdicts", note + _THIN, columns, rows, labels=6)
    return table.without_blanks()


def exceedance_table(run: RunFolder) -> Table:
    levels, rows = run.study.exceedance.levels if run.study.exceedance else (), []
    for by_level in _by_series(run):
        judged = {check.level: check.judged for check in by_level}
        rates = [judged[level].rate if level in judged else math.nan for level in levels]
        failed = [level for level in judged if judged[level].verdict == FAILED]
        cells = [
            show(rate, ".2%") + ("*" if level in failed else " ")
            for rate, level in zip(rates, levels, strict=True)
        ]
        rows.append(
            [*check_labels(by_level[0])[:3], *cells, show(error_sums(rates, levels)[0], ".2f")]
        )
    note = (
        "The share of periods in which the loss exceeded the VaR at each level. A right model "
        f"gives {', '.join(percent(1 - level) for level in levels)}. * marks the verdict "
        "“failed”. Error sums the squares of the rates' relative errors."
    )
    columns = ["Model", "Portfolio", "Window", *map(percent, levels), "Error"]
    return Table("exceedances", "VaR exceedances", note, columns, rows, labels=2)


def test_tables(run: RunFolder) -> tuple[Table, Table]:
    """Return two tables: the main tests with the traffic lights, and the other tests."""
    main, more = [], []
    for check in (check for check in run.checks if check.judged.periods):
        counts = [str(check.judged.exceedances), expected_words(check.judged)]
        zones = (
            check.statistics.get(t, math.nan) for t in ("traffic-light", "basel-traffic-light")
        )
        lights = ["" if math.isnan(zone) else ZONES[int(zone)] for zone in zones]
        if check.judged.periods < BASEL_DAYS:
            lights[1] = ""
        first, second = ([show_p_value(check.p_values.get(t)) for t in ts] for ts in (_MAIN, _MORE))
        main.append([*check_labels(check), *counts, *lights, *first])
        more.append([*check_labels(check), *second])
    note = (
        "p-values; * marks those below 5%, and a blank too few exceedances for the test. Most are "
        f"approximate, and among so many a right model gets some stars: go by the verdicts. {_THIN}"
    )
    keys = ["Model", "Portfolio", "Window", "Level"]
    lit = (
        " The lights are Basel's, which punish too many exceedances only. Kupiec tests their "
        "number, Duration their timing, Coverage both, and Z2 whether ES was too low."
    )
    columns = [*keys, "Hits", "Expected", "All dates", "Last 250", *_MAIN.values()]
    return (
        Table("tests", "VaR and ES tests", note + lit, columns, main, labels=2).without_blanks(),
        Table("more-tests", "Further tests", note, [*keys, *_MORE.values()], more, labels=2),
    )


def comparison_table(run: RunFolder) -> Table:
    table, rows = tidy_table(run, "comparison"), []
    found = {(r.portfolio, r.level, r.window, r.model, r.loss): r for r in table.itertuples()}
    for by_level in (
        _by_series(run)
        if len(run.results.indexes.get("model", ())) * len(run.study.windows) > 1
        else ()
    ):
        for check in by_level:
            cells = []
            for loss, style in (("quantile", ".4%"), ("fz0", ".3f")):
                row = found.get((check.portfolio, check.level, check.window, check.model, loss))
                mark = "*" if row and row.mcs_p_value <= CONFIDENCE_SET else " "
                cells += (
                    [show(row.mean, style), f"{row.mcs_p_value:.3f}{mark}"] if row else ["", ""]
                )
            if any(cells):
                rows.append((check.portfolio, check.level, [*check_labels(check), *cells]))
    portfolios = list(dict.fromkeys(row[0] for row in rows))
    rows.sort(key=lambda row: (portfolios.index(row[0]), row[1]))
    note = (
        "Mean losses on the dates that all windows share; lower is better. The quantile loss "
        "scores VaR, and FZ0 VaR and ES together. * marks a model outside the 99% model confidence "
        "set. Windows are compared with each other only where they hold the same portfolio."
    )
    columns = ["Model", "Portfolio", "Window", "Level", "Quantile loss", "p", "FZ0 loss", "p "]
    return Table("comparison", "Models compared", note, columns, [row[2] for row in rows], labels=2)
