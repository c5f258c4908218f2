import pytest

from tailcast.storage.inputs.prices.parsing.vendors import vendor_of


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("PERMNO,date,PRC", "CRSP"),
        ("DlyCalDt,Ticker,DlyPrc", "CRSP"),
        ("Dates,PX_LAST,EQY_SH_OUT", "Bloomberg"),
        (",BBK01.WT1010,BBK01.WT1010_FLAGS", "Bundesbank"),
        ("date,PX,PRCH,FLAGS", ""),
    ],
)
def test_a_vendor_is_known_by_its_header(header, name):
    assert vendor_of(header.split(",")).name == name


def test_crsp_numbers_name_assets_even_if_they_share_no_date(reading):
    text = "PERMNO,date,PRC\n10001,2020-01-13,5\n10001,2020-01-14,-6\n10002,2020-01-15,70\n"
    prices = reading(text).prices
    assert {name: prices[name].dropna().tolist() for name in prices} == {
        "10001": [5, 6],
        "10002": [70],
    }
