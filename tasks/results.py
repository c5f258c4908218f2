"""The sequential pass at the end: accounting, tests, and one dataset of results."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from prefect import task
from prefect.cache_policies import NO_CACHE

from tailcast.models.arrays import Floats
from tailcast.models.evaluation.exceedance import TESTS, backtest
from tailcast.models.evaluation.performance import performance
from tailcast.models.events import Event
from tailcast.models.portfolio.risk import tail_count
from tailcast.report.page import render_report
from tailcast.storage.files import write_text
from tailcast.tasks.context import Choice, RunContext, open_context

Gathered: TypeAlias = dict[tuple[str, int], dict[int, Floats]]
"""What tasks returned for each day or window, by model and window length."""


@task(
    name="results",
    task_run_name="accounting and tests",
    cache_policy=NO_CACHE,
    persist_result=False,
)
def collect_results(store: str, run: str, forecasts: Gathered, p_values: Gathered) -> None:
    """Follow each strategy through time, test the forecasts and store the results."""
    context = open_context(store, run)
    results = _Results(context)
    for length in context.study.windows:
        results.add_strategies(length)
        results.add_frontiers(length)
        results.add_exceedances(length, forecasts)
    results.add_parameters()
    results.add_diagnostics(p_values)
    events = sorted(results.events, key=lambda e: (e.source, e.window or 0, e.date))
    context.folder.save_results(results.dataset(), events)


@task(name="report", task_run_name="write the report", cache_policy=NO_CACHE, persist_result=False)
def write_report(store: str, run: str) -> None:
    folder = open_context(store, run).folder
    write_text(folder.report_path, render_report(folder))


class _Results:
    """Arrays over the study's axes that are NaN wherever nothing applies."""

    def __init__(self, context: RunContext) -> None:
        self._context, self._study = context, context.study
        study, returns = context.study, context.returns
        self._first_day = min(study.windows)
        self._axes: dict[str, Any] = {
            "strategy": list(study.strategies),
            "model": list(study.models),
            "window": list(study.windows),
            "date": returns.dates[self._first_day :],
            "refit": np.unique(np.concatenate([context.end_dates(n) for n in study.windows])),
            "asset": list(returns.assets),
            "point": list(range(study.frontier.points if study.frontier else 0)),
            "portfolio": list(study.portfolios),
            "level": list(study.exceedance.levels if study.exceedance else ()),
            "test": list(TESTS),
            "diagnostic": list(study.diagnostics.tests if study.diagnostics else ()),
        }
        self._arrays: dict[str, tuple[list[str], Floats]] = {}
        self.events = [Event(**event) for event in context.folder.manifest["gaps"]]

    def add_strategies(self, length: int) -> None:
        context = self._context
        for name, strategy in self._study.strategies.items():
            at = {"strategy": name, "window": length}
            holdings = context.holdings(name, length)
            figures = performance(holdings, context.returns.dates, strategy.level)
            self._axes["metric"] = list(figures)
            self._put("performance", at, "metric", list(figures.values()))
            self._put("returns", at, "date", holdings.returns[self._first_day :])
            self._put("wealth", at, "date", holdings.wealth[self._first_day :])
            self._put("weights", at, "refit asset", context.targets(name, length))
            if name in self._study.portfolios:
                held = {"portfolio": name, "window": length}
                self._put("realized", held, "date", holdings.returns[self._first_day :])
            if strategy.optimising:
                chosen = context.chosen(Choice(name), length)
                self._put("promised_risk", at, "refit", [c.risk[0] for c in chosen])
                self._put("promised_mean", at, "refit", [c.mean[0] for c in chosen])
                self._note(name, length, [c.events for c in chosen])
                if strategy.risk == "cvar" and strategy.model:
                    self._note_thin_tails(name, strategy.model, length, [strategy.level])
            if holdings.ruin is not None:
                ruin = Event("ruin", "the day's loss took all wealth; the strategy stops here")
                self.events.append(ruin.located(name, length, context.returns.dates[holdings.ruin]))

    def add_frontiers(self, length: int) -> None:
        points, assets = len(self._axes["point"]), len(self._axes["asset"])
        blank, no_weights = np.full(points, np.nan), np.full((points, assets), np.nan)
        for model, name in self._study.frontier_strategies.items():
            at = {"model": model, "window": length}
            chosen = self._context.chosen(Choice(name, frontier=True), length)
            self._put("frontier_mean", at, "refit point", [c.mean or blank for c in chosen])
            self._put("frontier_risk", at, "refit point", [c.risk or blank for c in chosen])
            weights = [c.weights or no_weights for c in chosen]
            self._put("frontier_weights", at, "refit point asset", weights)
            self._note(model, length, [c.events for c in chosen])

    def add_exceedances(self, length: int, forecasts: Gathered) -> None:
        portfolios, levels = self._axes["portfolio"], self._axes["level"]
        for model in self._study.models if portfolios else ():
            daily = np.full((len(self._axes["date"]), len(portfolios), 2, len(levels)), np.nan)
            for day, risks in forecasts[model, length].items():
                daily[day - self._first_day] = risks
            for (p, portfolio), (k, level) in product(enumerate(portfolios), enumerate(levels)):
                at = {"model": model, "window": length, "portfolio": portfolio, "level": level}
                var, es = daily[:, p, :, k].T
                self._put("value_at_risk", at, "date", var)
                self._put("expected_shortfall", at, "date", es)
                realized = self._arrays["realized"][1][p, self._axes["window"].index(length)]
                verdicts = backtest(realized, var, es, level)
                table = np.array([verdicts.get(test, (math.nan, math.nan)) for test in TESTS])
                self._put("statistic", at, "test", table[:, 0])
                self._put("p_value", at, "test", table[:, 1])
            self._note_thin_tails(model, model, length, levels)

    def add_parameters(self) -> None:
        summaries = {
            (model, length): self._context.folder.cube(model, length).summaries()
            for model, length in product(self._study.models, self._study.windows)
        }
        every = [summary for series in summaries.values() for summary in series]
        own = list(dict.fromkeys(n for s in every for row in s.per_asset.values() for n in row))
        shared = list(dict.fromkeys(name for s in every for name in s.shared))
        self._axes.update(parameter=own, shared_parameter=shared)
        for (model, length), series in summaries.items():
            at = {"model": model, "window": length}
            self._note(model, length, [s.events for s in series])
            if own:
                rows = ([s.per_asset.get(a, {}) for a in self._axes["asset"]] for s in series)
                values = [[[row.get(n, math.nan) for n in own] for row in r] for r in rows]
                self._put("parameters", at, "refit asset parameter", values)
            if shared:
                table = [[s.shared.get(name, math.nan) for name in shared] for s in series]
                self._put("shared_parameters", at, "refit shared_parameter", table)

    def add_diagnostics(self, p_values: Gathered) -> None:
        for (model, length), by_window in p_values.items():
            table = [by_window[index] for index in sorted(by_window)]
            at = {"model": model, "window": length}
            self._put("diagnostic_p_value", at, "refit asset diagnostic", table)

    def dataset(self) -> xr.Dataset:
        used = {"window", "date", "refit", "asset"}
        used.update(dim for dims, _ in self._arrays.values() for dim in dims)
        coords = {name: labels for name, labels in self._axes.items() if name in used}
        for name in ("date", "refit"):
            coords[name] = coords[name].astype("datetime64[ns]")
        attrs = {"run": self._context.folder.id, "study": self._study.name}
        return xr.Dataset(self._arrays, coords, attrs)

    def _put(self, name: str, at: dict[str, Any], free: str, values: Any) -> None:
        """Set `name` at the labels `at`. `values` spans the axes named in `free`."""
        dims = [*at, *free.split()]
        if name not in self._arrays:
            self._arrays[name] = dims, np.full([len(self._axes[dim]) for dim in dims], np.nan)
        target = self._arrays[name][1][tuple(self._axes[d].index(label) for d, label in at.items())]
        if free.startswith("refit"):
            own = self._context.end_dates(at["window"])
            target[np.searchsorted(self._axes["refit"], own)] = values
        else:
            target[:] = values

    def _note(self, source: str, length: int, by_window: Sequence[Sequence[Event]]) -> None:
        for date, events in zip(self._context.end_dates(length), by_window, strict=True):
            self.events += [event.located(source, length, date) for event in events]

    def _note_thin_tails(self, source: str, model: str, length: int, levels: list[float]) -> None:
        count = self._study.recipe(model).count(length)
        for level in levels:
            if tail_count(count, level) < 1:
                detail = (
                    f"{count} scenarios cannot resolve the level {level:g}; "
                    "its VaR and ES are both the worst scenario, and too low"
                )
                first = self._context.end_dates(length)[0]
                self.events.append(Event("thin-tail", detail).located(source, length, first))
