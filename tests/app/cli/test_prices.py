import inspect

import pandas as pd
import pytest

from panels import load_panel, read_prices
from tailcast import load_study
from tailcast.api.prices import check
from tailcast.cli import prices as price_commands
from tailcast.models.errors import PriceWarning
from tailcast.models.study.data import Data


def test_check_says_what_it_read_and_writes_the_clean_twin(cli, tmp_path):
    text = "Datum;Erster;Schluss\n15.01.2020;1;1.210,5\n14.01.2020;1;-\n13.01.2020;1;1.200\n"
    (tmp_path / "DAX.csv").write_text(text)
    output = cli("check", "DAX.csv", "--out", "clean.csv").out
    for words in ("semicolons", "day-first", "decimal comma", "'Schluss'", "from 2020-01-13"):
        assert words in output
    clean = "date,DAX\n2020-01-13,1200.0\n2020-01-14,\n2020-01-15,1210.5\n"
    assert (tmp_path / "clean.csv").read_text() == clean
    assert "would replace the input" in cli("check", "DAX.csv", "--out", "DAX.csv", code=2).err
    assert (tmp_path / "DAX.csv").read_text() == text


def test_a_refusal_names_the_flag_and_the_flag_settles_it(cli, tmp_path):
    (tmp_path / "p.csv").write_text("date,A\n01/02/2020,1\n01/03/2020,1.1\n")
    (line,) = cli("check", "p.csv", "--out", "clean.csv", code=2).err.splitlines()
    assert "--date-format" in line
    assert not (tmp_path / "clean.csv").exists()
    assert "to 2020-03-01" in cli("check", "p.csv", "--date-format", "day-first").out
    assert "did you mean 'comma'" in cli("check", "p.csv", "--decimal", "coma", code=2).err


def test_a_study_gives_the_warnings_of_check(cli, tmp_path, prices):
    prices.assign(GE=prices["GE"].where(prices.index < "2001-06", prices["GE"] / 2)).to_csv("p.csv")
    with pytest.warns(PriceWarning, match="split: GE on 2001-06-01") as caught:
        load_panel(Data(prices="p.csv"))
    assert f"Warning: {caught[0].message}" in cli("check", "p.csv").out.splitlines()


def test_every_flag_is_a_data_key():
    flags = set(inspect.signature(price_commands.check).parameters) - {
        "files",
        "out",
        "positions",
        "unit",
    }
    of_init = set(inspect.signature(price_commands.init).parameters) - {"study", "prices"}
    assert flags == of_init - {"adjusted"} and of_init <= set(Data.model_fields)


@pytest.mark.parametrize(
    "names",
    [
        ["=1+1", "@SUM(A1)", "-x", "'=y"],
        ["Open", "Close", "Volume", "Z"],
        ["A.Open", "A.Close", "B.Open", "B.Close"],
        ["a;=b", 'say "x", y', "two\nlines", "'t Hooft"],
        ["Date", "7203", "NA", "ticker"],
    ],
)
def test_the_clean_file_holds_no_formulas_and_reads_back(tmp_path, prices, names):
    long = (prices / 7).set_axis([f"'{n}" if n == "'=y" else n for n in names], axis=1)
    long = long.rename_axis(index="day", columns="symbol").stack().rename("close").reset_index()
    written = check(long, tmp_path / "clean.csv").prices
    assert list(written) == names
    pd.testing.assert_frame_equal(read_prices([tmp_path / "clean.csv"]), written, check_exact=True)
    assert not any(label[0] in "=+-@" for label in pd.read_csv(tmp_path / "clean.csv"))


def test_names_cannot_steer_the_terminal(prices):
    text = str(check(prices.assign(**{"\x1b[2Jx": 5.0})))
    assert "\x1b" not in text
    assert "\\x1b[2Jx: always 5" in text


def test_init_writes_its_reading_flags_into_the_study(cli, tmp_path):
    text = "d;0005;1E5;x\n03/01/2021;1,5;2,5;1\n04/01/2021;-1,5;?;1\n05/01/2021;0,5;1,5;1\n"
    (tmp_path / "p.csv").write_text(text)
    assert "--date-format" in cli("init", "--prices", "p.csv", code=2).err
    flags = (
        "--date-format day-first --values simple-returns --percent --assets 0005 --assets 1E5 "
        "--missing-values ? --separator semicolon --end 2021/02/01 --from-utc 0005=Europe/Berlin"
    )
    cli("init", "--prices", "p.csv", *flags.split())
    assert load_study("study.yaml").data == Data(
        prices=tmp_path / "p.csv",
        date_format="day-first",
        values="simple-returns",
        percent=True,
        assets=["0005", "1E5"],
        missing_values=["?"],
        separator=";",
        end="2021-02-01",
        from_utc={"0005": "Europe/Berlin"},
    )


def test_init_keeps_a_pattern(cli, tmp_path, prices):
    prices.to_csv("p.csv")
    cli("init", "s.yaml", "--prices", "*.csv")
    assert load_study("s.yaml").data.prices == (str(tmp_path / "*.csv"),)
