"""Checking a positions file before a study uses it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from pydantic import ValidationError

from tailcast.models.errors import InputError
from tailcast.models.portfolio.positions_file import Positions
from tailcast.models.specs.spec import explain
from tailcast.storage.inputs.books.instruments import InstrumentLine, remedy_without_prices
from tailcast.storage.inputs.findings import printable, some_of, summarise
from tailcast.storage.inputs.positions import PositionReading, read_positions, recognise_positions

_KEY, _MOST_ROWS, _MOST_OF_A_KIND = "positions", 10, 25


@dataclass(frozen=True, repr=False)
class PositionCheck(PositionReading):
    """What was read from a positions file. Printing it gives the text of `tailcast check`."""

    def __repr__(self) -> str:
        dates, last = self.amounts.index, self.amounts.iloc[-1]
        when, close = "without a date", ""
        if self.dated:
            when = f"on {dates[-1]:%Y-%m-%d}"
        if len(dates) > 1:
            close = f" {when}"
            when = f"on {len(dates):,} dates, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        money = {None: "", "local": ", each in its own currency"}.get(
            self.value_currency, f" ({self.value_currency})"
        )
        digits = ".2%" if self.unit == "weights" else ",.2f"
        cash = [f"{amount:{digits}} {code}".strip() for code, amount in self.cash.iloc[-1].items()]
        cash += [
            f"{code} worth {amount:,.2f} {self.valued_in}".strip()
            for code, amount in self.valued_cash.iloc[-1].items()
        ]
        lines = [
            f"{self.origin}: {self.form}",
            f"Positions in {self.unit}{money * (self.unit == 'values')}, {when}",
            f"{(last > 0).sum():,} long and {(last < 0).sum():,} short{close}",
            f"Cash{close}: {', '.join(cash) or 'none'}",
            f"Currencies: {', '.join(sorted(set(self.currencies.values()))) or 'not stated'}",
        ]
        held = last[last != 0]
        shown: dict[str, pd.Series] = {
            self.unit: held.map(lambda x: f"{x:{',.10g' if self.unit == 'shares' else digits}}")
        }
        if self.stated_values is not None:
            shown[f"stated value{money}"] = self.stated_values.iloc[-1].map(
                "{:,.2f}".format, "ignore"
            )
        for name, known in (("currency", self.currencies), ("multiplier", self.multipliers)):
            shown |= {name: pd.Series(known, dtype=object)} if known else {}
        table = pd.DataFrame(shown, index=held.index[:_MOST_ROWS]).rename(index=printable)
        rows = [table.to_string(na_rep="")] * bool(len(held))
        rows += [f"and {len(held) - _MOST_ROWS:,} more"] * (len(held) > _MOST_ROWS)
        warnings = [f"Warning: {line}" for line in summarise(self.findings, _MOST_OF_A_KIND)]
        warnings += [
            f"Warning: {printable(_caution(name, held))}"
            for name, held in list(self.instruments.items())[:_MOST_OF_A_KIND]
        ]
        if (more := len(self.instruments) - _MOST_OF_A_KIND) > 0:
            warnings.append(f"Warning: {more:,} more positions are no stocks or funds")
        if len(self.repeated_days):
            days = some_of(list(self.repeated_days.strftime("%Y-%m-%d"))) if self.dated else ""
            warnings.append(
                f"Warning: the positions{f' of {days}' * self.dated} seem to have been sent twice, "
                "and are added up; remove the copy, or tell lots apart with a column called lot"
            )
        return "\n".join(
            [*map(printable, lines), "", *rows, "", *(warnings or ["Nothing looks wrong."])]
        )


def _caution(name: str, held: InstrumentLine) -> str:
    """Say what a study needs before it measures an instrument."""
    return (
        f"{held.introduce(name)}, which a study refuses unless it has prices of its own and a "
        f"known size. {remedy_without_prices(name, held.kind)}"
    )


def check_positions(files: Any, keys: dict[str, Any], forced: bool) -> PositionCheck | None:
    """Read and check a file of positions.

    Unless `forced`, return None for anything that is not plainly one file of positions.
    """
    file, *others = files if isinstance(files, list | tuple) and files else [files]
    keys = dict(keys)
    assets = keys.pop("assets", None) or ()
    try:
        spec = Positions(file=file, **keys)
    except ValidationError as error:
        if forced:
            raise InputError(f"{_KEY}: {explain(error)}") from None
        return None
    if others and forced:
        raise InputError("check takes one positions file, or one pattern in quotes")
    read = read_positions if forced else recognise_positions
    reading = None if others else read(spec, _KEY, [assets] if isinstance(assets, str) else assets)
    return PositionCheck(**vars(reading)) if reading else None
