"""The entry point of deployments."""

from pathlib import Path

from prefect import flow

from tailcast.flows.launch import launch
from tailcast.models.errors import InputError
from tailcast.storage.store import Store
from tailcast.storage.study_file import load_study, parse_overrides


@flow(name="study", persist_result=False)
def run_study(
    study: str,
    store: str,
    overrides: list[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> str:
    """Backtest a study file.

    Args:
        study: The absolute path of the study file on the worker.
        store: The absolute path of the store on the worker.
        overrides: Changes to the study, each like windows=[250].
        workers: Processes of the local Dask cluster; one per core by default.
        scheduler: The address of a Dask scheduler to use instead.
    """
    for name, path in (("study", study), ("store", store)):
        if not Path(path).expanduser().is_absolute():
            raise InputError(
                f"{name} must be an absolute path, not {path!r}: "
                "a deployment runs in a temporary folder that is then deleted"
            )
    loaded = load_study(study, parse_overrides(overrides or ()))
    return launch(loaded, Store.at(store), workers, scheduler).id
