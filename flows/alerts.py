"""A bulletin's alerts as Prefect events, on which automations act."""

from prefect import get_run_logger
from prefect.events import Event
from prefect.events.clients import get_events_client
from prefect.runtime import flow_run
from prefect.utilities.asyncutils import run_coro_as_sync

from tailcast.storage.bulletins import Alert, Bulletin
from tailcast.storage.provenance import slug


def emit_alerts(bulletin: Bulletin) -> None:
    for alert in bulletin.alerts:
        get_run_logger().warning(alert.message)
    if bulletin.alerts:
        run_coro_as_sync(_send([_event(bulletin, alert) for alert in bulletin.alerts]))


async def _send(events: list[Event]) -> None:
    # `emit_event` sends in the background and only logs a failure; an alert must not get lost so.
    async with get_events_client(checkpoint_every=1) as client:
        for event in events:
            await client.emit(event)


def _event(bulletin: Bulletin, alert: Alert) -> Event:
    resource = {
        "prefect.resource.id": f"tailcast.study.{slug(bulletin.study)}",
        "prefect.resource.name": bulletin.study,
        **({"tailcast.level": f"{alert.level:g}"} if alert.level else {}),
    }
    raised_by = {
        "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
        "prefect.resource.role": "flow-run",
    }
    payload = {
        "message": alert.message,
        "study": bulletin.study,
        "run": bulletin.run,
        "as_of": bulletin.as_of,
    }
    return Event.model_validate(
        {"event": alert.event, "resource": resource, "related": [raised_by], "payload": payload}
    )
