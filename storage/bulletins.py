"""What an update publishes, as it is kept in its run's folder."""

from dataclasses import asdict, dataclass
from typing import Any, Self, TypeAlias

from tailcast.storage.files import read_json, write_json, write_text
from tailcast.storage.runs import RunFolder

Rows: TypeAlias = list[dict[str, Any]]


@dataclass(frozen=True)
class Alert:
    """`event` is the name of its Prefect event; `level` is the VaR's, where it concerns one."""

    event: str
    message: str
    level: float | None = None


@dataclass(frozen=True)
class Bulletin:
    """The position after the close of `as_of`, and what has changed since the run `since`."""

    study: str
    run: str
    as_of: str
    since: str | None
    new_days: int
    study_changed: bool
    weights: Rows
    risk: Rows
    exceedances: Rows
    revisions: Rows
    alerts: list[Alert]

    def save(self, run: RunFolder, markdown: str) -> None:
        write_text(run.path / "bulletin.md", markdown)
        write_json(run.path / "bulletin.json", asdict(self))

    @classmethod
    def of(cls, run: RunFolder) -> Self | None:
        path = run.path / "bulletin.json"
        if not path.exists():
            return None
        content = read_json(path)
        return cls(**{**content, "alerts": [Alert(**alert) for alert in content["alerts"]]})
