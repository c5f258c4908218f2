"""The name by which a cube knows a window: its last day, and a hash of what it holds."""

import hashlib
from collections import defaultdict

import numpy as np

from tailcast.models.market.returns import Returns
from tailcast.models.market.side import NOTHING, Needs
from tailcast.storage.store import digest


class Fingerprints:
    """Identifies the windows of one table of returns by the exact bits of their rows.

    Windows overlap, so each row is hashed once, and a window by its rows' hashes.
    """

    def __init__(self, returns: Returns, expanding: bool = False) -> None:
        self._returns, self._expanding = returns, expanding
        self._row_hashes: dict[tuple[str, ...], dict[int, bytes]] = defaultdict(dict)

    def of(self, length: int, stop: int, needs: Needs = NOTHING) -> str:
        """Return the fingerprint of the window of `length` rows that ends before the row `stop`."""
        window = self._returns.window(length, stop, self._expanding)
        known, rows = self._row_hashes[window.assets], range(stop - len(window.returns), stop)
        values = np.ascontiguousarray(window.returns, dtype="<f8")
        for row in rows:
            if row not in known:
                known[row] = hashlib.sha256(values[row - rows.start].data).digest()
        content = hashlib.sha256(b"".join([known[row] for row in rows]))
        if needs:
            content.update(window.side.only(needs).table().data)
        name = f"{window.end}-{content.hexdigest()[:20]}"
        return name if window.complete else f"{name}-{digest(window.assets)}"
