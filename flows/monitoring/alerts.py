"""Alerts as Prefect events, on which automations act."""

import warnings
from uuid import UUID

from prefect import get_run_logger
from prefect.events import Event
from prefect.events.clients import get_events_client
from prefect.runtime import flow_run
from prefect.utilities.asyncutils import run_coro_as_sync

from tailcast.models.errors import TailcastWarning
from tailcast.storage.store.records.bulletins import Alert, Bulletin
from tailcast.storage.store.records.provenance import slug

UPDATE_FAILED = "tailcast.update.failed"


def emit_alerts(bulletin: Bulletin) -> None:
    """Log all of a bulletin's alerts, and send those that are due."""
    for alert in bulletin.alerts:
        get_run_logger().warning(alert.message)
    if new := bulletin.alerts_to_send:
        facts = (bulletin.study, flow_run.id, bulletin.run, bulletin.as_of)
        run_coro_as_sync(_send([_event(alert, *facts) for alert in new]))


def emit_failure(study: str, cause: str, raised_by: UUID | None = None) -> None:
    """Say that an update ended with no bulletin. Never raises, which would hide the cause."""
    alert = Alert(UPDATE_FAILED, f"The update of {study} failed, and has no bulletin: {cause}")
    try:
        run_coro_as_sync(_send([_event(alert, study, raised_by)]))
    except Exception as error:  # noqa: BLE001
        message = f"the alert of the failed update could not be sent: {error}"
        warnings.warn(message, TailcastWarning, stacklevel=2)


async def _send(events: list[Event]) -> None:
    # `emit_event` sends in the background and only logs a failure; an alert must not get lost so.
    async with get_events_client(checkpoint_every=1) as client:
        for event in events:
            await client.emit(event)


def _event(
    alert: Alert,
    study: str,
    raised_by: UUID | str | None,
    run: str | None = None,
    as_of: str | None = None,
) -> Event:
    resource = {
        "prefect.resource.id": f"tailcast.study.{slug(study)}",
        "prefect.resource.name": study,
        **({"tailcast.level": f"{alert.level:g}"} if alert.level else {}),
    }
    origin = {
        "prefect.resource.id": f"prefect.flow-run.{raised_by}",
        "prefect.resource.role": "flow-run",
    }
    related = [origin] if raised_by else []
    payload = {"message": alert.message, "study": study, "run": run, "as_of": as_of}
    return Event.model_validate(
        {"event": alert.event, "resource": resource, "related": related, "payload": payload}
    )
