"""Writing prices as a plain wide CSV file that reads back to the same names and numbers."""

from pathlib import Path

import pandas as pd

from tailcast.models.errors import InputError
from tailcast.storage.files import draft_beside
from tailcast.storage.inputs.prices.parsing.shapes import reads_as_wide
from tailcast.storage.inputs.prices.parsing.words import FORMULA_MARKS, can_escape


def write_clean_csv(prices: pd.DataFrame, path: Path) -> None:
    """An apostrophe guards a name that would pass for a formula, or for a field like Close."""
    names = list(prices.columns)
    mistakable = not reads_as_wide(names)
    labels = [
        f"'{name}"
        if can_escape(name) and (mistakable or name.startswith(("'", *FORMULA_MARKS)))
        else name
        for name in names
    ]
    draft = draft_beside(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(",".join(map(_quoted, ["date", *labels])) + "\n")
                prices.to_csv(file, header=False, date_format="%Y-%m-%d", lineterminator="\n")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _quoted(label: str) -> str:
    """Semicolons and tabs too, at which a spreadsheet in another locale would start a cell."""
    return '"' + label.replace('"', '""') + '"' if set(label) & set(',;\t"\r\n') else label
