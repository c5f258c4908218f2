"""Today's risk: at the end of a run from its latest scenarios, or by itself with no backtest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import pandas as pd

from tailcast.models.doubts import Doubt
from tailcast.models.errors import InputError, StoreError
from tailcast.models.evaluation.schedule import PortfolioHistory
from tailcast.models.events import Event
from tailcast.models.joint.refit import Fitted
from tailcast.models.numerics.arrays import Floats
from tailcast.models.study import Study
from tailcast.models.study.portfolios import Portfolios
from tailcast.models.study.today import Today
from tailcast.models.study.today.explanations import Explanations
from tailcast.models.study.today.snapshot import RiskSnapshot
from tailcast.models.study.today.valuation import valuation_tables
from tailcast.storage.store import Store
from tailcast.tasks.context import RunContext
from tailcast.tasks.exceedance import next_errors
from tailcast.tasks.frontier import frontier
from tailcast.tasks.listener import Listener
from tailcast.tasks.planning.inputs import Inputs
from tailcast.tasks.planning.keys import Choice
from tailcast.tasks.planning.plan import Step
from tailcast.tasks.workspace import Workspace, naming

_MOST_CAUGHT_UP = 12
"""The most missing windows of a chained strategy that are solved on the spot; more need a run."""
_FIT_DONE, _ERROR_DONE = 0.25, 0.7
"""The usual shares of a model's time by the end of its fit, and of its simulation error."""


@dataclass(frozen=True)
class Measurement:
    """Today's risk, measured without a backtest.

    `left_out` are the strategies whose weights only a run can tell.
    """

    today: Today
    snapshots: list[RiskSnapshot]
    left_out: list[str]
    portfolios: Portfolios

    @property
    def events(self) -> list[Event]:
        return [event for snapshot in self.snapshots for event in snapshot.events]


def today_of_run(context: RunContext) -> Today | None:
    """Measure today's risk from a run's latest scenarios.

    Return None for a study that forecasts nothing and asks nothing of today.
    """
    study, folder = context.study, context.folder
    asked = study.stress or study.stressed or study.limits or context.portfolios.books
    if not (context.timeline.cases or (asked and study.models)):
        return None
    if backtested := study.exceedance is not None:
        forecasting = context
    else:
        forecasting = RunContext(
            study.forecasting(), folder.prices, folder.store, folder.gaps, folder.dated
        )
        forecasting.folder = folder
    spaces = [Workspace(forecasting, length) for length in study.windows]
    return _measure(spaces, folder.doubts, stored_errors=backtested)[0]


def measure_alone(inputs: Inputs, store: Store, listener: Listener | None = None) -> Measurement:
    """Measure today's risk without a backtest, and without writing anything.

    It refits on the study's own refit days, so the figures are those of a run.
    """

    def context_of(study: Study) -> RunContext:
        return RunContext(study, inputs.prices, store, inputs.gaps, inputs.dated)

    context = context_of(inputs.study.forecasting())
    if not (asked := context.study.exceedance):
        raise InputError("risk needs a model, and a strategy or a book to measure")
    if left_out := [name for name in context.study.portfolios if _needs_run(context, name)]:
        if not (kept := tuple(name for name in context.study.portfolios if name not in left_out)):
            raise InputError(
                f"what {left_out[0]} holds depends on all its earlier trades; `tailcast run` the "
                "study first, with the same store"
            )
        fewer = asked.model_copy(update={"portfolios": kept})
        context = context_of(context.study.model_copy(update={"exceedance": fewer}))
    spaces = [_Scratch(context, length) for length in context.study.windows]
    return Measurement(
        *_measure(spaces, inputs.doubts, stored_errors=False, listener=listener),
        left_out,
        context.portfolios,
    )


def _needs_run(context: RunContext, name: str) -> bool:
    keys, chain = context.keys, context.study.match_chain(name)
    return keys.follows_chain(Choice(name)) and any(
        len(set(keys.names(choice, length)) - keys.allocations(choice, length).read().keys())
        > _MOST_CAUGHT_UP
        for choice in (
            Choice(member) for member in chain if context.study.strategies[member].optimising
        )
        for length in context.study.windows
    )


def _measure(
    spaces: Sequence[Workspace],
    doubts: Sequence[Doubt],
    stored_errors: bool,
    listener: Listener | None = None,
) -> tuple[Today, list[RiskSnapshot]]:
    parts, snapshots = list[tuple[str, pd.DataFrame]](), list[RiskSnapshot]()

    def report(stage: str, share_of_model: float) -> None:
        if listener:
            models = len(spaces) * len(spaces[0].context.study.models)
            listener(stage, (len(snapshots) + share_of_model) / models)

    for space in spaces:
        context, length = space.context, space.length
        last = len(context.timeline.stops(length)) - 1
        first = max(int(context.timeline.latest(length)[-2]), 0)
        histories = context.histories(length) if stored_errors else space.histories(first, last)
        for model in context.study.models:
            report(f"Fitting {model}", 0)
            fitted, errors = _latest_fit(space, model, histories, stored_errors, report)
            report("Explaining the risk", _ERROR_DONE)
            snapshot = RiskSnapshot(context.portfolios, histories, model, length, fitted, doubts)
            explained = Explanations(
                context.portfolios, snapshot, partial(_earlier_fit, space, model)
            )
            with naming(f"today's risk by {model}", fitted.window):
                parts += snapshot.tables(errors, explained.tables)
            snapshot.scenarios.release()
            snapshots.append(snapshot)
        parts += snapshots[-1].coverage()
        if space is spaces[0]:  # no window enters a valuation
            parts += valuation_tables(context.portfolios)
    return Today.of(parts), snapshots


def _latest_fit(
    space: Workspace,
    model: str,
    histories: Sequence[PortfolioHistory],
    stored_errors: bool,
    report: Listener,
) -> tuple[Fitted, Floats]:
    """Return a fit that has seen the last close, with its simulation errors."""
    context = space.context
    fitted = _fit_at(space, model, len(context.market.closes) - 1)
    is_stored = stored_errors and fitted.window.end == context.timeline.end_dates(space.length)[-1]
    if is_stored and (place := context.keys.simulation_errors(model, space.length)):
        return fitted, place[0].read([place[1]])[0]

    def progress(share: float) -> None:
        report("Simulation error", _FIT_DONE + share * (_ERROR_DONE - _FIT_DONE))

    return fitted, next_errors(context, model, fitted, histories, progress)


def _earlier_fit(space: Workspace, model: str) -> Fitted | None:
    """Return the fit behind the figures of the close before the last, if a window ends by then."""
    close = len(space.context.market.closes) - 2
    has_window = space.context.timeline.stops(space.length)[0] <= close
    return _fit_at(space, model, close) if has_window else None


def _fit_at(space: Workspace, model: str, close: int) -> Fitted:
    """Return a fit that has seen `close`, and nothing later.

    That is the study's latest refit if the model follows the rows since. Any other is fitted again.
    """
    timeline = space.context.timeline
    ((_, fitted),) = space.fitted(model, [int(timeline.latest(space.length)[close])])
    if fitted.window.end == timeline.market.closes[close] or fitted.dynamics.follows_every_row:
        return fitted
    window = timeline.returns.advanced(fitted.window, close, timeline.study.expanding)
    with naming(f"model {model}", window):
        return fitted.recipe.fit(window)


class _Scratch(Workspace):
    """A workspace that fits and solves in memory, reusing only the store's portfolios."""

    def __init__(self, context: RunContext, length: int) -> None:
        super().__init__(context, length)
        self._fit = cache(self._fit_window)

    def fitted(self, model: str, indices: Sequence[int]) -> Iterator[tuple[int, Fitted]]:
        return ((index, self._fit(model, index)) for index in indices)

    def weights(self, strategy: str, index: int) -> Floats:
        try:
            return super().weights(strategy, index)
        except StoreError:
            model = self.context.study.strategies[strategy].model or ""
            frontier(self, Step("frontier", model, self.length, (index,), 0.0, (Choice(strategy),)))
        return super().weights(strategy, index)

    def _fit_window(self, model: str, index: int) -> Fitted:
        with naming(f"model {model}", window := self.window(index)):
            return self.context.study.recipe(model).fit(window)
