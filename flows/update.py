"""The update flow: bring a study up to its latest prices, and say what they mean."""

import datetime
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial

from tailcast.flows.runtime.launch import carry_out
from tailcast.flows.runtime.proxies import bypass_proxies
from tailcast.flows.runtime.server.home import prefect_settings
from tailcast.flows.runtime.session import Compute, Listener, recording, session
from tailcast.models.errors import InputError, TailcastError
from tailcast.models.study import Study
from tailcast.report.page import render_bulletin
from tailcast.report.sections.bulletin import bulletin_markdown, headline, status
from tailcast.storage.store import Store
from tailcast.storage.store.records.bulletins import Bulletin
from tailcast.storage.store.records.provenance import slug
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.planning.changes import STALE_AFTER, last_inputs, look_back, staleness
from tailcast.tasks.planning.inputs import Inputs, check_inputs
from tailcast.tasks.results.bulletin import compose, repeat


@dataclass(frozen=True)
class News:
    """`fresh` is False if the run and its bulletin add nothing to what the user already had."""

    run: RunFolder
    bulletin: Bulletin
    fresh: bool


def launch_update(
    study: Study,
    store: Store,
    compute: Compute,
    stale_after: int = STALE_AFTER,
    listener: Listener | None = None,
    deployed: bool = False,
) -> News:
    """A cluster starts only for new prices, and Prefect only if there is something to record."""
    # A deployment's flow alerts by itself.
    watched = nullcontext if deployed else partial(alerting, study.name)
    with ExitStack() as stack:
        with watched():
            if stale_after < 0:
                raise InputError(f"stale_after is a number of weekdays, got {stale_after}")
            inputs = check_inputs(study, *last_inputs(study, store))
            history = look_back(inputs, store)
            stale = staleness(inputs, stale_after, datetime.date.today())
            repeated = _repeat(history.current, inputs, stale)
            if repeated and not stale and not deployed:
                return repeated
            if history.current:
                stack.enter_context(recording(store))
            else:
                address = stack.enter_context(session(store, compute, listener, study))
        from tailcast.flows.runtime.subflows import as_flow

        def steps() -> News:
            # Inside the flow, since after a SIGTERM Prefect ends the process on leaving it.
            with watched():
                if repeated:
                    return _publish(repeated, name)
                if (run := history.current) is None:
                    run = RunFolder.create(
                        store, study, inputs.prices, inputs.gaps, side=inputs.side
                    )
                    carry_out(run, address, compute.batch_size, listener)
                bulletin = compose(run, history.baseline, inputs.in_base, stale)
                news = _publish(News(run, bulletin, fresh=run != history.baseline), name)
                # Saved last: after a crash the next update repeats an alert rather than lose it.
                text = bulletin_markdown(bulletin, fresh=True)
                bulletin.save(run, text, render_bulletin(bulletin), inputs.quotes)
                return news

        name = f"{slug(study.name)} to {inputs.quotes.index[-1]:%Y-%m-%d}"
        name += ", nothing new" * bool(repeated)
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


def _repeat(run: RunFolder | None, inputs: Inputs, stale: list[str]) -> News | None:
    if run is None or (last := Bulletin.of(run)) is None:
        return None
    return News(run, repeat(last, inputs.quotes, stale), fresh=False)


def _publish(news: News, name: str) -> News:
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
