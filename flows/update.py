"""The update flow: bring a study up to its latest prices, and say what they mean."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tailcast.flows.runtime.launch import execute_run
from tailcast.flows.runtime.proxies import bypass_proxies
from tailcast.flows.runtime.server.home import prefect_settings
from tailcast.flows.runtime.session import Compute, recording, session
from tailcast.models.errors import TailcastError
from tailcast.models.study import Study
from tailcast.report.page import render_bulletin
from tailcast.report.sections.alerts import with_words
from tailcast.report.sections.bulletin import bulletin_markdown, headline, status
from tailcast.storage.store import Store
from tailcast.storage.store.records.bulletins import Bulletin
from tailcast.storage.store.records.ledger import BookLines, Ledger
from tailcast.storage.store.records.provenance import slug
from tailcast.storage.store.records.runs import RunFolder
from tailcast.storage.store.records.turns import Turn
from tailcast.tasks.listener import Listener
from tailcast.tasks.planning.changes import History, is_overtaken, look_back
from tailcast.tasks.planning.inputs import STALE_AFTER
from tailcast.tasks.results.bulletin import compose, repeat, stopped_feeds
from tailcast.tasks.results.corrections import read_books


@dataclass(frozen=True)
class UpdateResult:
    """The result of an update: its run and its bulletin.

    `fresh` is False if they add nothing to what the user already had.
    """

    run: RunFolder
    bulletin: Bulletin
    fresh: bool


@dataclass(frozen=True)
class _Situation:
    """What an update finds before any work. `repeat` is its result if nothing is new."""

    history: History
    books: dict[str, BookLines]
    repeat: UpdateResult | None


def launch_update(
    study: Study,
    store: Store,
    compute: Compute,
    stale_after: int = STALE_AFTER,
    listener: Listener | None = None,
    deployed: bool = False,
    file: Path | None = None,
) -> UpdateResult:
    """Publish the bulletin of `study`, which was read from `file`, unless it is published already.

    A cluster starts only for new prices, and Prefect only if there is something to record.
    """
    # A deployment's flow alerts by itself.
    watched = nullcontext if deployed else partial(alerting, study.name)
    with ExitStack() as stack:
        with watched():
            read = partial(_read_situation, study, file, store, stale_after)
            situation, turn = read(), Turn(store, study.name)
            if not situation.repeat:
                stack.enter_context(turn.taken(partial(_say_waiting, listener)))
                if is_overtaken(situation.history, store):
                    situation = read()
                    if situation.repeat:  # the other update has just sent every alert
                        return situation.repeat
            history, inputs = situation.history, situation.history.inputs
            if situation.repeat and not situation.repeat.bulletin.alerts_to_send and not deployed:
                return situation.repeat
            if history.current:
                stack.enter_context(recording(store))
            else:
                address = stack.enter_context(session(store, compute, listener, study))
        from tailcast.flows.runtime.subflows import as_flow

        def steps() -> UpdateResult:
            # Inside the flow, since after a SIGTERM Prefect ends the process on leaving it.
            with watched():
                if situation.repeat:
                    return _publish(situation.repeat, name)
                if (run := history.current) is None:
                    run = RunFolder.create(
                        store,
                        inputs.study,
                        inputs.prices,
                        inputs.gaps,
                        None,
                        inputs.dated,
                        inputs.doubts,
                    )
                    execute_run(run, address, compute.batch_size, listener)
                bulletin, ledger = compose(run, history.baseline, inputs, situation.books)
                bulletin = with_words(bulletin, run, stopped_feeds(bulletin.today, inputs))
                turn.confirm()
                fresh = run != history.baseline or bool(bulletin.trades or bulletin.sized.funds)
                news = _publish(UpdateResult(run, bulletin, fresh), name)
                # Saved last: after a crash the next update repeats an alert rather than lose it.
                _save(news, ledger, history)
                return news

        name = f"{slug(study.name)} to {inputs.quotes.index[-1]:%Y-%m-%d}"
        name += ", nothing new" * bool(situation.repeat)
        return as_flow("update", name, study.name, steps)


@contextmanager
def alerting(study: str) -> Iterator[None]:
    """Alert if the update fails inside, unless the user stopped it. No server starts for this."""
    try:
        yield
    except BaseException as error:
        settings = prefect_settings()
        from prefect.context import FlowRunContext

        from tailcast.flows.monitoring.alerts import emit_failure
        from tailcast.flows.runtime.cancellation import Cancellation
        from tailcast.flows.runtime.server.api import has_api, prefect_api

        if has_api() and not isinstance(error, KeyboardInterrupt | Cancellation):
            bypass_proxies(settings.api.url)
            context = FlowRunContext.get()
            raised_by = context.flow_run.id if context and context.flow_run else None
            with suppress(TailcastError), prefect_api():
                emit_failure(study, str(error) or type(error).__name__, raised_by)
        raise


def _read_situation(study: Study, file: Path | None, store: Store, stale_after: int) -> _Situation:
    history = look_back(study, file, store, stale_after)
    inputs, run = history.inputs, history.current
    if run is None or (last := Bulletin.of(run)) is None:
        return _Situation(history, read_books(inputs), None)
    if history.chain:  # its file may have moved, and must be known before it is next edited
        history.chain.save(run)
    bulletin = repeat(last, inputs)
    bulletin = with_words(bulletin, run, stopped_feeds(bulletin.today, inputs))
    return _Situation(history, {}, UpdateResult(run, bulletin, fresh=False))


def _say_waiting(listener: Listener | None) -> None:
    if listener:
        listener("Waiting for another update of this study", 0.0)


def _save(news: UpdateResult, ledger: Ledger, history: History) -> None:
    """Store a bulletin after what the next update will need with it."""
    run, bulletin = news.run, news.bulletin
    ledger.save(run)
    if history.chain:
        history.chain.save(run)
    text = bulletin_markdown(bulletin, fresh=True)
    bulletin.save(run, text, render_bulletin(bulletin), history.inputs.quotes)


def _publish(news: UpdateResult, name: str) -> UpdateResult:
    from prefect import get_run_logger

    from tailcast.flows.monitoring.alerts import emit_alerts
    from tailcast.flows.monitoring.artifacts import publish_bulletin
    from tailcast.flows.monitoring.labels import flag

    bulletin = news.bulletin
    get_run_logger().info(headline(bulletin, news.fresh))
    get_run_logger().info(status(bulletin).line)
    get_run_logger().info("The HTML pages are in %s", news.run.path)
    publish_bulletin(bulletin, news.fresh, news.run)
    emit_alerts(bulletin)
    flag(name, bulletin.alerts, status(bulletin).line)
    return news
