"""Stocks and funds."""

from tailcast.models.instruments.base import Linear


class Stock(Linear):
    """A share, or anything else that is paid for in full and is worth its price."""

    family: str = "stock"
