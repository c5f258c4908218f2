"""The answers that open a report."""

from tailcast.storage.store.records.runs import RunFolder


def best_model(run: RunFolder) -> tuple[str, int] | None:
    """With its window."""
    return (next(iter(run.study.models)), max(run.study.windows)) if run.study.models else None
