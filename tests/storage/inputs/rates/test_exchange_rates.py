import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from tailcast.models.errors import InputError
from tailcast.models.specs.currency import Currency
from tailcast.storage.inputs.rates.exchange import read_exchange_rates

PER_EURO = {"USD": 1.1, "GBP": 0.85, "JPY": 160.0, "CHF": 0.95}
CODES = ",".join(PER_EURO)
LEVELS = ",".join(map(str, PER_EURO.values()))


@pytest.fixture
def read(saved):
    def rates(header, row, base, needed, title="", **keys):
        file = saved(f"{title}date,{header}\n2024-01-15,{row}\n")
        return read_exchange_rates(Currency(base=base, rates=file, **keys), needed)

    return rates


@pytest.mark.parametrize("base", ["EUR", "USD", "CHF", "GBP", "JPY"])
@pytest.mark.parametrize("power", [1, -1])
def test_a_table_of_currencies_serves_any_base_either_way_round(read, base, power):
    row = ",".join(str(level**power) for level in PER_EURO.values())
    per_euro = {**PER_EURO, "EUR": 1, "GBp": 85}
    rates, findings = read(CODES, row, base, per_euro)
    expected = {code: per_euro[base] / level for code, level in per_euro.items()}
    assert rates.iloc[0].to_dict() == pytest.approx(expected)
    assert [finding.kind for finding in findings] == ["rate-direction"] * 4
    example = "1 EUR = 1.1 USD" if power == 1 else "1 USD = 0.909091 EUR"
    assert f"{example} on 2024-01-15" in "".join(map(str, findings))


@pytest.mark.parametrize(
    ("header", "level", "keys"),
    [
        *[
            (header, 1.1, {})
            for header in ("EURUSD", "EUR/USD", "USD per EUR", "EURUSD=X", "DEXUSEU", "EUR in USD")
        ],
        *[(header, 1 / 1.1, {}) for header in ("USDEUR", "EUR=X", "EUR per USD")],
        ("EXR.D.USD.EUR.SP00.A", 1.1, {}),
        ("USD", 1.1, {"title": "Units per euro\n"}),
        ("USD", 1.1, {"quote": "per-base"}),
        ("USD", 1 / 1.1, {"quote": "in-base"}),
        ("USD", 1.1, {"quote": "eur/usd"}),
        ("USD/EUR", 1.1, {"quote": "EURUSD"}),
        ("rate", 1.1, {"quote": {"rate": "EURUSD"}}),
        ("Open,Close", "1,1.1", {"quote": "EURUSD"}),
        ("EUR,USD", "1,1.1", {"quote": "per-base"}),
        ("currency,rate", "USD,1.1", {"quote": "per-EUR"}),
    ],
)
def test_names_of_a_pair(read, header, level, keys):
    assert read(header, level, "EUR", ["USD"], **keys)[0]["USD"].iloc[0] == pytest.approx(1 / 1.1)


def test_pairs_are_chained_and_gaps_stay(saved):
    file = saved("date,DEXUSEU,DEXJPUS\n2024-01-15,1.1,150\n2024-01-16,1.2,\n2024-01-17,,\n")
    rates, _ = read_exchange_rates(Currency(base="EUR", rates=file), ["JPY", "USD"])
    np.testing.assert_allclose(rates, [[1 / 165, 1 / 1.1], [np.nan, 1 / 1.2]])


def test_pence_need_no_file():
    spec = Currency(base="gbp", assets={"A": "GBX", "B": "GBp", "C": "ZAC"})
    assert list(spec.assets.values()) == ["GBp", "GBp", "ZAc"]
    rates, findings = read_exchange_rates(spec, ["GBp", "GBP"])
    assert (rates.asof("2024-01-15").to_dict(), findings) == ({"GBP": 1, "GBp": 0.01}, [])
    with pytest.raises(InputError, match=r"data\.currency\.rates: .* ZAR to GBP"):
        read_exchange_rates(spec, ["ZAc"])
    for keys in ({"base": "GBp"}, {"base": "euro"}, {"base": "EUR", "quote": "up"}):
        with pytest.raises(ValidationError):
            Currency(**keys)


@pytest.mark.parametrize(
    ("header", "row", "base", "needed", "keys", "message"),
    [
        ("USD", 1.1, "EUR", "USD", {}, "cannot tell which way"),
        ("USD/EUR", 1.1, "EUR", "USD", {}, "cannot tell which way"),
        ("TRY", 30, "EUR", "TRY", {}, "cannot tell which way"),
        (CODES, LEVELS, "AUD", "USD", {}, "cannot tell which way"),
        (CODES, LEVELS, "USD", "CAD", {}, "no rate that leads from CAD"),
        (CODES, LEVELS, "EUR", "USD", {"quote": "in-base"}, "not plausible"),
        (CODES, LEVELS, "USD", "JPY", {"quote": "per-base"}, "cannot be per-base"),
        ("EURUSD", 1.1, "EUR", "USD", {"quote": "in-base"}, "not what the header says"),
        ("JPYUSD", 150, "USD", "JPY", {}, "not plausible"),
        ("JPY", 0.6, "EUR", "JPY", {}, "not plausible"),
    ],
)
def test_doubt_and_contradiction_are_refused(read, header, row, base, needed, keys, message):
    with pytest.raises(InputError, match=rf"(?=.*data\.currency\.quote).*{message}"):
        read(header, row, base, [needed], **keys)


def test_a_rate_of_zero_is_refused(read):
    with pytest.raises(InputError, match="0 on 2024-01-15 is no exchange rate"):
        read("EURUSD", 0, "EUR", ["USD"])


@pytest.mark.slow
@pytest.mark.parametrize("base", ["EUR", "USD", "CHF"])
def test_the_ecbs_rates(data_folder, base):
    raw = pd.read_csv(data_folder / "ecb_per_euro.csv", index_col=0, parse_dates=True)
    spec = Currency(base=base, rates=data_folder / "ecb_per_euro.csv")
    rates, findings = read_exchange_rates(spec, ["EUR", "GBp", "USD"])
    raw = raw.dropna(how="all").assign(EUR=1.0, GBp=100 * raw["GBP"])
    np.testing.assert_allclose(rates, raw[list(rates)].rdiv(raw[base], axis=0), rtol=1e-14)
    assert "1 EUR = 1.1789 USD on 1999-01-04" in "".join(map(str, findings))
