"""VaR and ES forecasts by window."""

from tailcast.storage.store.cache.tables import Tables


class Forecasts(Tables):
    """One model's forecasts on one window length."""

    kind = variable = "forecasts"
    dims = ("day", "portfolio", "field")


class Noise(Tables):
    """The simulation error of the next period's VaR and ES, under the latest window."""

    kind, variable = "noise", "errors"
    dims = ("portfolio", "measure", "level")
