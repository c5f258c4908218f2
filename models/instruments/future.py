"""Futures that have prices of their own."""

from tailcast.models.instruments.base import Linear


class Future(Linear):
    """A contract that gains the change of its price. Its `value` is its notional.

    A book's cash offsets the notional at which it was entered.
    """

    family: str = "future"

    @property
    def is_margined(self) -> bool:
        return True
