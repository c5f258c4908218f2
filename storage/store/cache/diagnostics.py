"""The rolling diagnostics by window."""

from tailcast.storage.store.cache.tables import Tables


class PValues(Tables):
    """The tests of one model's fits on one window length."""

    kind, variable = "diagnostics", "p_values"
    dims = ("asset", "test")
