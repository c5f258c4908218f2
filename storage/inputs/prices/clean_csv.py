"""Writing prices as a plain wide CSV file that reads back to the same names and numbers."""

import pandas as pd

from tailcast.storage.inputs.prices.parsing.shapes import reads_as_wide
from tailcast.storage.inputs.tables.values.words import FORMULA_MARKS, can_escape


def clean_csv(prices: pd.DataFrame) -> str:
    """Return the prices as the text of a wide CSV file.

    An apostrophe guards a name that would pass for a formula, or for a field like Close.
    """
    names = list(prices.columns)
    mistakable = not reads_as_wide(names)
    labels = [
        f"'{name}"
        if can_escape(name) and (mistakable or name.startswith(("'", *FORMULA_MARKS)))
        else name
        for name in names
    ]
    header = ",".join(map(_quoted, ["date", *labels]))
    return f"{header}\n" + str(
        prices.to_csv(header=False, date_format="%Y-%m-%d", lineterminator="\n")
    )


def _quoted(label: str) -> str:
    """Quote a label that holds a separator, a quotation mark or a line break.

    Semicolons and tabs count too, since a spreadsheet in another locale would start a cell there.
    """
    return '"' + label.replace('"', '""') + '"' if set(label) & set(',;\t"\r\n') else label
