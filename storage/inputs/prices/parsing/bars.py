"""Finding the open, high and low that go with a column of closing prices."""

from tailcast.models.market.side import BAR_FIELDS
from tailcast.storage.inputs.tables.values.words import PRICES, fold, role_of


def bar_columns(labels: dict[int, str], price: int) -> dict[str, int]:
    """Find the columns of an asset's `close`, `high`, `low` and perhaps `open`; empty if none.

    All four must be adjusted alike, so Yahoo's High goes with Close, even where the asset's
    `price` is Adj Close. A price that is no close has no bar: part of the day lies after it.
    """
    if role_of(labels[price]) not in PRICES:
        return {}
    for adjusted in (False, True):
        by_role: dict[str, int] = {}
        for column, label in labels.items():
            if fold(label).startswith("adj") == adjusted:
                by_role.setdefault(role_of(label), column)
        if "high" in by_role and "low" in by_role:
            close = (
                price if adjusted else next((by_role[r] for r in PRICES[1:] if r in by_role), price)
            )
            return {role: by_role[role] for role in BAR_FIELDS if role in by_role} | {
                "close": close
            }
    return {}
