"""What prices and the other inputs share by coming through one reader."""

import re

import pandas as pd
import pytest

from support import ROOT
from tailcast import InputError
from tailcast.models.specs.table_file import TableFile
from tailcast.storage.inputs.prices.reading import read_price_tables
from tailcast.storage.inputs.tables.columns import read_columns
from tailcast.storage.inputs.tables.options import ReadingOptions


def as_prices(spec):
    reading = read_price_tables(ReadingOptions.of(spec, "my.key"))
    return reading.prices["x"].tolist(), reading.findings


def as_columns(spec):
    table = read_columns(spec, "my.key")
    table.dates(table.date_column())
    return table.numbers("x").values.tolist(), table.findings


@pytest.mark.parametrize("reader", [as_prices, as_columns])
@pytest.mark.parametrize(
    ("row", "keys", "message"),
    [
        ("2024-01-16,see data.sheet", {}, "'see data.sheet' is not a number.* my.key.missing_"),
        ("2024-01-16,1,200", {}, "3 cells, but the header has 2.* my.key.separator"),
        ("2024-13-45,2", {}, "is not a date.* my.key.date_format"),
        ("2024-01-16,2", {"date_column": "dote"}, "my.key.date_column: unknown column 'dote'"),
        ("2024-01-16,2", {"encoding": "morse"}, "^my.key.encoding: expected an encoding"),
    ],
)
def test_refusals_name_the_key_and_quote_cells_as_written(saved, reader, row, keys, message):
    with pytest.raises(InputError, match=message):
        reader(TableFile(file=saved(f"date,x\n2024-01-15,1\n{row}\n"), **keys))


@pytest.mark.parametrize("reader", [as_prices, as_columns])
def test_the_first_sheet_with_a_table_is_read_and_the_others_are_named(tmp_path, reader):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame(columns=["A cover"]).to_excel(book, sheet_name="cover", index=False)
        for name, value in (("one", 1.5), ("two", 2.5)):
            frame = pd.DataFrame({"date": ["2024-01-15"], "x": [value]})
            frame.to_excel(book, sheet_name=name, index=False)
    values, findings = reader(TableFile(file=tmp_path / "t.xlsx"))
    assert values == [1.5]
    assert [finding.detail for finding in findings] == [
        "the sheets 'one', 'two' hold tables; read the first (my.key.sheet)"
    ]
    assert reader(TableFile(file=tmp_path / "t.xlsx", sheet="two")) == ([2.5], [])


def test_the_reader_imports_none_of_the_inputs_above_it():
    source = "".join(path.read_text() for path in (ROOT / "storage/inputs/tables").rglob("*.py"))
    assert set(re.findall(r"tailcast\.storage\.inputs\.(\w+)", source)) == {"tables", "findings"}
