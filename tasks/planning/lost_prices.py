"""Doubts that only a study's earlier bulletins can raise: prices that its feed has lost since."""

from collections.abc import Iterator, Sequence

from tailcast.models.doubts import Doubt
from tailcast.models.portfolio.orders import ROUNDING
from tailcast.storage.inputs.findings import some_of
from tailcast.storage.store.records.bulletins import Bulletin
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.planning.inputs import Inputs


def lost_prices(inputs: Inputs, published: Sequence[RunFolder]) -> Iterator[Doubt]:
    """Yield a doubt for days or assets that earlier bulletins had and the prices now lack.

    `published` are the runs of the study's bulletins, newest first.
    """
    if published:
        yield from _lost_days(inputs, published)
        yield from _lost_assets(inputs, published[0])


def _lost_days(inputs: Inputs, published: Sequence[RunFolder]) -> Iterator[Doubt]:
    """Yield a doubt if the prices end before a day that a bulletin has covered.

    That means that an older file has come back, unless `data.end` asks for an earlier evening.
    """
    latest = max(run.manifest.get("inputs", {}).get("last", "") for run in published)
    tonight, end = f"{inputs.quotes.index[-1]:%Y-%m-%d}", inputs.study.data.end
    if tonight < latest and not (end and str(end) < latest):
        yield Doubt(
            "stale-price",
            f"The prices end on {tonight}, but a bulletin has covered them to {latest}.",
            f"Restore the later prices, or set data.end to {tonight}.",
        )


def _lost_assets(inputs: Inputs, last: RunFolder) -> Iterator[Doubt]:
    """Yield a doubt if a holding has left the price files and the study does not say why."""
    study, bulletin = inputs.study, Bulletin.of(last)
    if study.data.assets or last.study.data.assets or bulletin is None:
        return
    for name, strategy in study.strategies.items():
        before = last.study.strategies.get(name)
        if before is None or before.model_dump(mode="json") != strategy.model_dump(mode="json"):
            continue
        held = (row for row in bulletin.weights if row["strategy"] == name)
        assets = dict.fromkeys(row["asset"] for row in held if abs(row["weight"]) > ROUNDING)
        if lost := [asset for asset in assets if asset not in inputs.prices]:
            yield Doubt(
                "stale-price",
                f"{name} holds {some_of(lost)}, which the price files no longer have.",
                "Restore those prices. To sell instead, list the others in data.assets.",
                portfolio=name,
            )
