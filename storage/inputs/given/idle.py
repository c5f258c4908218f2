"""Settings that are accepted, but can change nothing in their study."""

from collections.abc import Iterator

from tailcast.models.portfolio.bounds import LONG_ONLY
from tailcast.models.study import Study


def idle_settings(study: Study) -> Iterator[str]:
    """They are not refused, since a sweep may give them an effect in its other variants."""
    for name, own in study.strategies.items():
        key = f"strategies.{name}"
        if own.amortize and not study.costs_of(name).trade:
            yield f"{key}.amortize has no effect without trading `costs`"
        if not own.optimising and own.bounds not in (LONG_ONLY, None, (None, None)):
            yield f"{key}.bounds has no effect, as {own.objective} optimises nothing"
        is_blind = own.objective in ("min-risk", "risk-parity", "risk-target")
        if is_blind and own.file and name not in study.frontier_strategies.values():
            yield (
                f"{key}.expected_returns has no effect on {own.objective}, but the strategy "
                "waits for the file's first date"
            )
    takers = (
        own.cash is None and study.strategy(name).cash is not None
        for name, own in study.strategies.items()
    )
    if study.cash and study.cash.bounds != LONG_ONLY and not any(takers):
        yield "cash.bounds has no effect, as no strategy takes it; see a strategy's own `cash`"
