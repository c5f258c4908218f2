"""Historical simulation."""

from collections.abc import Callable

from tailcast.models.joint.base import Forecast, JointModel
from tailcast.models.numerics.arrays import Floats


class Historical(JointModel):
    """Each row of the window is one scenario; `scenarios` and `seed` are ignored."""

    family: str = "historical"
    simulated = False

    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        return Forecast(returns, returns.mean(axis=0), returns.var(axis=0))
