"""A table of VaR and ES forecasts that another system made."""

from typing import Annotated, Literal

from tailcast.models.specs.spec import ONE_OR_MORE, Level
from tailcast.models.specs.table_file import TableFile


class ForecastFile(TableFile):
    """Each key overrides what the headers and values say, and most name a column.

    `level` is that of the columns that state none; if all state one, it is the only one kept.
    An entry of `var` or `es` may carry its own, as in `Risk=0.99`. `pnl` or `loss` is the outcome
    that is tested. `sign` is how VaR and ES write a loss, and `shift` moves them down by so many
    rows: 1 if they are dated by the close at which they were made.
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
