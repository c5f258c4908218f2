"""Positions that follow another price while they lack their own."""

import pandas as pd

from tailcast.models.instruments.base import Linear

_WORST_RETURN = -0.99
"""A large beta must not take the position's value to zero, from which it could not recover."""


class Proxied(Linear):
    """A linear position that earns `beta` times the return of `proxy` where its own is unknown.

    Once it has prices it earns its own return, and the proxy stands in only in the forecasts of
    models that lack it.

    Attributes:
        proxy: The factor that it follows.
        beta: Its return over that factor's.
        margined: Whether it is a future.
    """

    family: str = "proxied"
    proxy: str
    beta: float = 1.0
    margined: bool = False

    def factors(self) -> tuple[str, ...]:
        return self.asset, self.proxy

    @property
    def stand_in(self) -> tuple[str, float]:
        return self.proxy, self.beta

    @property
    def is_margined(self) -> bool:
        return self.margined

    def _path_without_prices(self, history: pd.DataFrame) -> pd.Series:
        prices = history[self.proxy]
        returns = self.beta * (prices / prices.shift() - 1).fillna(0)
        return (1 + returns.clip(lower=_WORST_RETURN)).cumprod()
