"""A table of VaR and ES forecasts that another system made."""

from typing import Annotated, Literal

from tailcast.models.specs.spec import ONE_OR_MORE, Level
from tailcast.models.specs.table_file import TableFile


class ForecastFile(TableFile):
    """Dated VaR and ES. Each key overrides what the headers and values say.

    Attributes:
        level: That of the columns that state none. If all state one, only this one is kept.
        var: The columns of VaR. Each may carry its level, as in Risk=0.99.
        es: The columns of ES, likewise.
        pnl: The column of P&L or returns that is tested.
        loss: In place of that, a column with losses positive.
        actual: The column of Basel's actual P&L.
        hypothetical: That of its hypothetical P&L.
        theoretical: That of its risk-theoretical P&L.
        volatility: The column of the forecast volatility.
        pit: The column of the forecast probability of a lower P&L.
        model_column: The column of a long table's models.
        portfolio_column: That of its desks.
        level_column: That of its levels.
        sign: How VaR and ES write a loss.
        shift: Moves the forecasts down by so many rows: 1 if they are dated by the close at which
            they were made.
    """

    level: Level | None = None
    var: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    es: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    pnl: str | None = None
    loss: str | None = None
    actual: str | None = None
    hypothetical: str | None = None
    theoretical: str | None = None
    volatility: str | None = None
    pit: str | None = None
    model_column: str | None = None
    portfolio_column: str | None = None
    level_column: str | None = None
    sign: Literal["positive", "negative"] | None = None
    shift: int = 0
