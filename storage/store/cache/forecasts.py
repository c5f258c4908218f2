"""VaR and ES forecasts by window."""

from tailcast.storage.store.cache.tables import Tables


class Forecasts(Tables):
    """One model's forecasts on one window length."""

    kind = variable = "forecasts"
    dims = ("day", "portfolio", "field")
