"""Reading forecasts that another system made."""

import numpy as np
import pandas as pd
import pytest

from tailcast import InputError
from tailcast.storage.inputs.forecast_headers import parse_header
from tailcast.storage.inputs.forecasts import ForecastFile, gather_forecasts, read_forecasts

DAYS = pd.bdate_range("2021-01-04", periods=300)
PNL = np.random.default_rng(0).normal(0, 100, 300).round(2)
SIGMA = np.sqrt(pd.Series(PNL**2).ewm(alpha=0.06).mean().shift().fillna(1e4)).to_numpy().clip(50)
VAR, ES = (2.33 * SIGMA).round(2), (2.67 * SIGMA).round(2)


def frame(columns):
    return pd.DataFrame({"Date": DAYS, **columns})


def read(table, **keys):
    table = frame(table) if isinstance(table, dict) else table
    found, findings = read_forecasts(ForecastFile(file=table, **keys), "ours")
    return found, "\n".join(map(str, findings))


def series(found):
    return found[["model", "portfolio", "level"]].drop_duplicates().values.tolist()


@pytest.mark.parametrize(
    ("header", "role", "level", "label"),
    [
        ("VaR 99%", "var", 0.99, ""),
        ("es_975", "es", 0.975, ""),
        ("VaR_0.01", "var", 0.99, ""),
        ("var_0_01", "var", 0.99, ""),
        ("ES 97,5 %", "es", 0.975, ""),
        ("es_97_5", "es", 0.975, ""),
        ("CVaR2.5%", "es", 0.975, ""),
        ("VaR 0.5%", "var", 0.995, ""),
        ("VaR.99", "var", 0.99, ""),
        ("var_025", "var", 0.975, ""),
        ("VaR999", "var", 0.999, ""),
        ("var_5", "var", 0.95, ""),
        ("var_99pct", "var", 0.99, ""),
        ("1-day 95% Value-at-Risk (USD)", "var", 0.95, ""),
        ("VaR_99_1d", "var", 0.99, ""),
        ("VaR 5d", "var", None, "5d"),
        ("hs250_var99", "var", 0.99, "hs250"),
        ("var_99_250", "var", 0.99, "250"),
        ("var_99_5d", "var", 0.99, "5d"),
        ("model 1 VaR 95", "var", 0.95, "model 1"),
        ("EWMA 0.97 VaR 99", "var", 0.99, "EWMA 0.97"),
        ("GarchVaR99", "var", 0.99, "Garch"),
        ("Conditional VaR 95", "es", 0.95, ""),
        ("Profit and Loss", "realized", None, ""),
        ("Rates P&L", "realized", None, "Rates"),
        ("ActualPnL", "actual", None, ""),
        ("Risk-theoretical P/L", "theoretical", None, ""),
    ],
)
def test_headers(header, role, level, label):
    assert parse_header(header)[1:5] == (role, level, label, False)


@pytest.mark.parametrize("header", ["VaR limit", "VaR 99 breach", "Cumulative PnL", "variance"])
def test_columns_that_are_no_forecast(header):
    assert parse_header(header) is None


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("outcome", [{"P&L": PNL}, {"Loss": -PNL}])
def test_either_sign(sign, outcome):
    found, said = read(frame({**outcome, "VaR 99%": sign * VAR, "ES 99%": sign * ES})[::-1])
    assert list(found) == ["model", "window", "portfolio", "date", "level", "var", "es", "realized"]
    np.testing.assert_array_equal(found[["var", "es", "realized"]].T, [VAR, ES, PNL])
    assert f"VaR at 99%, with losses {'positive' if sign > 0 else 'negative'}" in said
    assert len(said.splitlines()) == 3


def test_wide_long_and_listed_measures_are_one_table():
    pnls = {"Rates": PNL, "FX": -PNL}
    wide = {f"{desk} PnL": pnl for desk, pnl in pnls.items()}
    long, listed = [], []
    for desk, pnl in pnls.items():
        listed.append(frame({"Desk": desk, "Model": "", "Measure": "PnL", "Value": pnl}))
        for model, k in (("hs", 1), ("mc", -1.25)):
            for level, var in ((95, 0.75 * k * VAR), (99, k * VAR)):
                wide[f"{desk} {model} VaR {level}"] = var
                keys = {"Desk": desk, "Model": model}
                long.append(frame({**keys, "Confidence": level, "PnL": pnl, "VaR": var}))
                listed.append(frame({**keys, "Measure": f"VaR {level}%", "Value": var}))
    first, *others = (
        read(table)[0].sort_values(["model", "portfolio", "level", "date"], ignore_index=True)
        for table in (wide, *(pd.concat(parts, ignore_index=True) for parts in (long, listed)))
    )
    assert len(series(first)) == 8
    own = first.query("model == 'mc' and portfolio == 'FX' and level == 0.99")
    np.testing.assert_allclose(own[["var", "realized"]].T, [1.25 * VAR, -PNL])
    for other in others:
        pd.testing.assert_frame_equal(first, other)


def test_named_columns_and_no_pnl():
    table = {"a": VAR, "b": 0.7 * VAR, "c": ES, "d": -PNL, "VaR 90": VAR}
    found, said = read(table, var=["a", "b=95%"], es="c", loss="d", level=0.99)
    assert series(found) == [["model", "book", 0.95], ["model", "book", 0.99]]
    np.testing.assert_array_equal(found[300:][["var", "es", "realized"]].T, [VAR, ES, PNL])
    assert "did not use 'VaR 90'" in said
    found, _ = read({"VaR 99": VAR, "VaR 95": 0.7 * VAR}, level=0.99)
    assert len(found) == 300 and found["realized"].isna().all()


def test_a_total_beside_a_desk_keeps_its_own_pnl():
    found, _ = read({"PnL": PNL, "VaR 99": VAR, "FX PnL": -PNL / 2, "FX VaR 99": VAR / 2})
    assert series(found) == [["model", "book", 0.99], ["model", "FX", 0.99]]
    np.testing.assert_array_equal(found["realized"], [*PNL, *-PNL / 2])


def test_percent_signs_make_fractions():
    found, said = read({"Return": PNL / 1e4, "VaR 99": [f"{v / 100:.4f}%" for v in VAR]})
    np.testing.assert_allclose(found["var"], VAR / 1e4)
    assert "units" not in said


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"VaR 99": VAR / 100}, "one may be in percent"),
        ({"VaR 99": VAR / 1000}, "different units"),
        ({"VaR 99": VAR, "ES 99": 1000 * ES}, "the ES is about 1,100 times the VaR"),
        ({"VaR 99": ES, "ES 99": VAR}, "the ES is below the VaR"),
        ({"VaR 95": ES, "VaR 99": VAR}, "smaller at a higher level"),
        ({"VaR 99": np.roll(VAR, -1)}, "set ours.shift to 1"),
        ({"VaR 99": np.roll(VAR, 1)}, "set ours.shift to -1"),
        ({"VaR 99": np.where(DAYS[9] == DAYS, np.nan, VAR)}, "missing on 2021-01-15"),
    ],
)
def test_doubts(columns, words):
    assert words in read({"PnL": PNL, **columns})[1]


@pytest.mark.parametrize(("shift", "kept"), [(1, slice(1, None)), (-1, slice(-1))])
def test_a_shift_mends_the_dates(shift, kept):
    found, said = read({"PnL": PNL, "VaR 99": np.roll(VAR, -shift)}, shift=shift)
    np.testing.assert_array_equal(found[["var", "realized"]].T, [VAR[kept], PNL[kept]])
    assert "seem" not in said


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"PnL": PNL, "VaR": VAR}, "'VaR' does not say its level"),
        ({"x": PNL}, "name the columns with ours.var"),
        ({"PnL": PNL}, "no header names a VaR"),
        ({"PnL": PNL, "Return": PNL / 9, "VaR 99": VAR}, "both 'PnL' and 'Return'"),
        ({"Net PnL": PNL, "Gross PnL": PNL, "VaR 99": VAR}, "choose with ours.pnl"),
        ({"Date": DAYS[np.arange(300) // 2], "VaR 99": VAR}, "another VaR for 2021-01-04"),
        ({"VaR 99": VAR, "PIT": SIGMA}, "a PIT lies from 0 to 1"),
        ({"VaR": VAR, "level": 250}, "250 is not a level"),
        ({"VaR 99": ["oops", *map(str, VAR[1:])]}, "oops"),
    ],
)
def test_refusals(columns, words):
    with pytest.raises(InputError, match=words):
        read(columns)


def test_files_lend_their_pnl(tmp_path):
    frame({"VaR 99": VAR}).drop(index=[0, 50, 299]).to_csv(tmp_path / "old.csv", index=False)
    frame({"Risk": ES, "PnL": PNL}).to_csv(tmp_path / "new.csv", index=False)
    frame({"PnL": PNL}).to_csv(tmp_path / "ledger.csv", index=False)

    def gathered(*names, **keys):
        specs = [ForecastFile(file=tmp_path / f"{name}.csv", **keys) for name in names]
        return gather_forecasts(specs, "ours")[0].query("model == 'old'").reset_index(drop=True)

    found = gathered("old", "ledger")
    np.testing.assert_array_equal(found["realized"], PNL[1:-1])
    assert found.loc[found["var"].isna(), "date"].tolist() == [DAYS[50]]
    with pytest.raises(InputError, match="there is no P&L"):
        gathered("old")
    frame({"VaR 99": ES, "Made": PNL}).to_csv(tmp_path / "new.csv", index=False)
    pd.testing.assert_frame_equal(gathered("old", "new", pnl="Made"), found)
