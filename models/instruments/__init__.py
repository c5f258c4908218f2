"""What can be held. A kind of instrument is one file here, and one line below."""

from tailcast.models.instruments import cash, future, proxied, stock
from tailcast.models.instruments.base import Instrument, Levels, Linear, instrument

__all__ = ["Instrument", "Levels", "Linear", "instrument"]

instrument.register(
    stock.Stock,
    future.Future,
    cash.Cash,
    cash.ForeignCash,
    proxied.Proxied,
)
