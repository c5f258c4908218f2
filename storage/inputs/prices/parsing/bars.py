"""Finding the open, high and low that go with a column of closing prices."""

from tailcast.models.market.side import BAR_FIELDS
from tailcast.storage.inputs.tables.values.words import PRICES, fold, role_of


def bar_columns(labels: dict[int, str], price: int) -> dict[str, int]:
    """The columns of one asset's `close`, `high`, `low` and perhaps `open`; empty if it has none.

    All four must be adjusted alike, so Yahoo's High goes with Close, even where the asset's
    `price` is Adj Close. A price that is no close has no bar: part of the day lies after it.
    """
    if role_of(labels[price]) not in PRICES:
        return {}
    for adjusted in (False, True):
        own: dict[str, int] = {}
        for column, label in labels.items():
            if fold(label).startswith("adj") == adjusted:
                own.setdefault(role_of(label), column)
        if "high" in own and "low" in own:
            close = price if adjusted else next((own[r] for r in PRICES[1:] if r in own), price)
            return {role: own[role] for role in BAR_FIELDS if role in own} | {"close": close}
    return {}
