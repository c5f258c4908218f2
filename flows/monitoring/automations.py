"""Registering deployments' triggers as automations that belong to the user from then on.

`prefect deploy` deletes the automations that a deployment owns, with every notification that was
added to them. So these have no owner, and are created only where they are missing.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.events import DeploymentEventTrigger
from prefect.events.actions import RunDeployment
from prefect.events.schemas.automations import Automation, AutomationCore, EventTrigger
from prefect.exceptions import ObjectNotFound

from tailcast.flows.monitoring.alerts import UPDATE_FAILED
from tailcast.storage.store.records.bulletins import DOUBTED, STALE


@contextmanager
def keeping_automation(deployment: str, trigger: dict[str, Any]) -> Iterator[None]:
    """Keep a deployment's automations while it is registered, and create one if it has none.

    `deployment` is named FLOW/NAME. The code inside registers it without its `trigger`.
    """
    with get_client(sync_client=True) as client:
        before = _starting(client, deployment)
        try:
            yield
        finally:
            left = {automation.id for automation in _starting(client, deployment)}
            for owned in (automation for automation in before if automation.id not in left):
                _restore(client, owned)
        for automation in _starting(client, deployment):
            _add_doubts(client, automation)
        if not _starting(client, deployment):
            _connect(client, client.read_deployment_by_name(deployment).id, trigger)


def _starting(client: SyncPrefectClient, deployment: str) -> list[Automation]:
    """Return the automations that start a deployment, whatever the user has renamed them to."""
    try:
        found = client.read_deployment_by_name(deployment)
    except ObjectNotFound:
        return []
    return client.read_resource_related_automations(f"prefect.deployment.{found.id}")


def _restore(client: SyncPrefectClient, owned: Automation) -> None:
    """Recreate, without an owner, an automation that `prefect deploy` made and then deleted.

    It may date from a release that had no alerts of failures or limits, so those are added.
    """
    if isinstance(owned.trigger, EventTrigger) and owned.trigger.expect:
        owned.trigger.expect |= {UPDATE_FAILED, "tailcast.limit.exceeded"}
    for twin in client.read_automations_by_name(owned.name):  # or each alert would come twice
        twin.actions += [action for action in owned.actions if action not in twin.actions]
        client.update_automation(twin.id, _unowned(twin))
        return
    client.create_automation(_unowned(owned))


def _add_doubts(client: SyncPrefectClient, automation: Automation) -> None:
    """Make an automation that fires on stale data fire on other doubts too.

    Both hold orders back, so whoever is told of one must hear of the other.
    """
    trigger = automation.trigger
    if isinstance(trigger, EventTrigger) and trigger.expect & {STALE, DOUBTED} == {STALE}:
        trigger.expect |= {DOUBTED}
        client.update_automation(automation.id, _unowned(automation))


def _connect(client: SyncPrefectClient, deployment: UUID, trigger: dict[str, Any]) -> None:
    """Create the automation, or mend one whose deployment was deleted and is now new."""
    wanted = DeploymentEventTrigger.model_validate(trigger)
    wanted.set_deployment_id(deployment)
    named = client.read_automations_by_name(trigger["name"])
    if not named:
        client.create_automation(_unowned(wanted.as_automation()))
    for automation in named:
        for action in automation.actions:
            if isinstance(action, RunDeployment) and _is_gone(client, action.deployment_id):
                action.deployment_id = deployment
                client.update_automation(automation.id, _unowned(automation))


def _is_gone(client: SyncPrefectClient, deployment: UUID | None) -> bool:
    with suppress(ObjectNotFound):
        return deployment is not None and not client.read_deployment(deployment)
    return True


def _unowned(automation: AutomationCore) -> AutomationCore:
    fields = AutomationCore.model_fields.keys() - {"owner_resource"}
    return AutomationCore(**{name: getattr(automation, name) for name in fields})
