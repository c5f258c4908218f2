"""Other systems' forecasts, by the study's portfolios and levels."""

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError, unknown
from tailcast.models.evaluation.cases import Case, RivalFile
from tailcast.models.evaluation.comparison import FEWEST_PERIODS
from tailcast.models.study import Study
from tailcast.storage.inputs.forecasts.checks import DOUBTS
from tailcast.storage.inputs.forecasts.names import spelling_key
from tailcast.storage.inputs.forecasts.reading import read_forecasts
from tailcast.storage.inputs.given.collector import Collector

_LARGEST_FRACTION, _LARGEST_PERCENT = 0.3, 50


def add_rivals(given: Collector, study: Study, cases: list[Case]) -> None:
    assert study.exceedance is not None
    daily = {case.label: case for case in cases if case.horizon == 1 and case.tail == "lower"}
    levels = study.exceedance.levels
    for name, spec in study.exceedance.rivals.items():
        key = f"exceedance.rivals.{name}"
        table, findings = read_forecasts(spec, key)
        given.report(findings, told=tuple({own.kind for own in findings} - set(DOUBTS)))
        if not table["level"].isin(levels).any():
            theirs = ", ".join(f"{level:g}" for level in table["level"].unique())
            raise InputError(f"{key}: its levels are {theirs}; add one to exceedance.levels")
        table = table[table["level"].isin(levels)]
        several = len(table[["model", "window"]].drop_duplicates()) > 1
        for (model, window, desk), own in _of_portfolios(table, spec, daily, key).groupby(
            ["model", "window", "portfolio"]
        ):
            label = " ".join([name, *[model, str(window or "")] * several]).strip()
            if label in study.models:
                raise InputError(f"{key}: {label!r} is the name of a model too; rename one")
            if own["var"].isna().all():
                raise InputError(f"{key}: {label} has no VaR at these levels, which ranking needs")
            dates, tested = own["date"][own["var"].notna()], _tested(given, study, daily[desk])
            if dates[dates.isin(tested)].nunique() < FEWEST_PERIODS:
                raise InputError(
                    f"{key}: under {FEWEST_PERIODS} of its dates are among those that the study "
                    f"tests for {desk}" + "".join(f", from {day:%Y-%m-%d} on" for day in tested[:1])
                )
            unit = _unit(
                spec, float(own["var"].median()), _has_size(study, daily[desk], given), key
            )
            given.note("rival", f"{key}: took its figures for {desk} to be in {unit}", tested[0])
            for level, rows in own.set_index("date").groupby("level"):
                for measure in ("var", "es", "realized"):
                    values = rows[measure].reindex(given.closes)
                    given.put(("rival", label, desk, unit, measure, str(level)), values)


def _tested(given: Collector, study: Study, case: Case) -> pd.DatetimeIndex:
    """A book is tested from the day after its first."""
    first, net = max(study.windows) + study.lag, given.get(("net", case.holder))
    if net is not None and not case.single_asset:
        first = max(first, int(np.isnan(net).sum()))
    return given.closes[first + 1 :]


def _of_portfolios(
    table: pd.DataFrame, spec: RivalFile, cases: dict[str, Case], key: str
) -> pd.DataFrame:
    """A file of several desks must call them as the study does."""
    wanted = [spec.portfolio] if spec.portfolio else list(cases)
    ours, theirs = {spelling_key(name): name for name in wanted}, table["portfolio"].unique()
    spelt = {desk: desk if desk in cases else ours.get(spelling_key(desk), desk) for desk in theirs}
    if len(set(spelt.values())) == len(spelt):
        table = table.assign(portfolio=table["portfolio"].map(spelt))
    desks = list(table["portfolio"].unique())
    if spec.portfolio and spec.portfolio not in cases:
        raise InputError(
            f"{key}.portfolio: {unknown('one-period portfolio', spec.portfolio, cases)}"
        )
    if set(desks) & set(wanted):
        return table[table["portfolio"].isin(wanted)]
    if len(desks) > 1 or len(wanted) != 1:
        raise InputError(
            f"{key}: cannot tell which of {', '.join(desks)} is which of the study's "
            f"{', '.join(wanted) or 'one-period portfolios'}; "
            f"set {key}.portfolio, and keep one desk"
        )
    return table.assign(portfolio=wanted[0])


def _has_size(study: Study, case: Case, given: Collector) -> bool:
    return not case.single_asset and study.strategies[case.holder].in_money(
        given.get(("unsized", case.holder)) is not None
    )


def _unit(spec: RivalFile, usual: float, sized: bool, key: str) -> str:
    unit = spec.unit or (
        "fraction"
        if usual < _LARGEST_FRACTION
        else "money"
        if usual > _LARGEST_PERCENT
        else "percent"
    )
    if unit == "money" and not sized:
        raise InputError(
            f"{key}: its VaR is in money, but the portfolio has no size; give shares of its value"
        )
    if unit == "percent" and sized and not spec.unit:
        raise InputError(f"{key}: a VaR of {usual:.3g} could be percent or money; set {key}.unit")
    return unit
