"""What a study's bulletins first published, as each hands it on to the next."""

from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from tailcast.storage.files import read_json, remove, write_json
from tailcast.storage.store.records.bulletins import Rows
from tailcast.storage.store.records.runs import RunFolder

_FILE = "ledger.json"


@dataclass(frozen=True)
class BookLines:
    """A book as its file gave it: `amounts` in `unit`, by date and by position or cash account.

    The history of a `backcast` book is that of its latest line, had it always been held.
    """

    unit: str
    backcast: bool
    amounts: pd.DataFrame


@dataclass(frozen=True)
class Ledger:
    """A record that, with its run's results, gives all that was published so far.

    Earlier runs may thus be pruned.

    Attributes:
        books: The lines behind the run, by portfolio.
        positions: The first published amount of each line that has been corrected since.
        days: The first published figures of each day on which the run's own differ from them.
    """

    books: dict[str, BookLines] = field(default_factory=dict)
    positions: Rows = field(default_factory=list)
    days: Rows = field(default_factory=list)

    def save(self, run: RunFolder) -> None:
        books = {
            name: {
                "unit": book.unit,
                "backcast": book.backcast,
                "dates": list(book.amounts.index.strftime("%Y-%m-%d")),
                "amounts": book.amounts.to_dict("list"),
            }
            for name, book in self.books.items()
        }
        content = {"books": books, "positions": self.positions, "days": self.days}
        remove(run.path / _FILE)  # left by an update that was killed before its bulletin
        write_json(run.path / _FILE, content, indent=None)

    @classmethod
    def of(cls, run: RunFolder) -> Self:
        """Read a run's ledger. It is empty for a plain run, and for a bulletin that kept none."""
        if not (path := run.path / _FILE).exists():
            return cls()
        content = read_json(path)
        books = {
            name: BookLines(
                book["unit"],
                book["backcast"],
                pd.DataFrame(book["amounts"], pd.to_datetime(book["dates"])),
            )
            for name, book in content["books"].items()
        }
        return cls(books, content["positions"], content["days"])
