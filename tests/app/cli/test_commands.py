import numpy as np
import pandas as pd
import pytest

import tailcast
from support import small_study, snapshot, write_study

COLUMNS = {
    "parameters": "model window date asset parameter value",
    "weights": "strategy window date asset weight",
    "frontier": "model window date point mean risk",
    "returns": "strategy window date return wealth",
    "forecasts": "model window portfolio date level var es realized",
    "tests": "model window portfolio level test statistic p_value",
    "performance": "strategy window metric value",
    "events": "source window date asset kind detail",
}


def test_init_then_run(cli, tmp_path, scheduler):
    cli("init")
    assert "not for investment" in (tmp_path / "study.yaml").read_text()
    output = cli(
        *("run", "study.yaml", "--scheduler", scheduler),
        *("--set", "data.end=2002-04-01", "--set", "windows=[250]"),
    )
    run = tailcast.open_run()
    growth = run.results["performance"].sel(strategy="safest", metric="cagr").item()
    assert f"{growth:.1%}" in output.out and len(output.out.splitlines()) < 50
    assert all(f"{own.question} {own.verdict}" in output.out for own in run.answers)
    assert output.out.splitlines()[-1] == f"Report: {run.report()}"
    assert "remaining" in output.err
    assert "exists already" in cli("init", code=2).err


def test_init_takes_several_files_and_fits_the_window_to_them(cli, tmp_path, prices):
    prices[["AAPL"]].to_csv(tmp_path / "a: b.csv")
    prices[["GE"]].to_csv(tmp_path / "c.csv")
    cli("init", "mine/s.yaml", "--prices", "a: b.csv", "c.csv")
    study = tailcast.load_study(tmp_path / "mine" / "s.yaml")
    assert study.data.prices == (str(tmp_path / "a: b.csv"), str(tmp_path / "c.csv"))
    assert study.windows == (81,)


def test_export_writes_the_documented_tables(cli, store, small_run, prices, tmp_path):
    cli("export", "--store", store, "--out", "out")
    tables = {name: pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in COLUMNS}
    assert {name: " ".join(table.columns) for name, table in tables.items()} == COLUMNS
    for name in ("weights", "frontier", "returns", "forecasts", "tests"):
        assert tables[name].notna().all(axis=None)

    theta = tables["parameters"].query("parameter == 'copula.theta' and window == 60")
    assert theta["asset"].isna().all()
    assert theta["date"].tolist() == [f"{day:%Y-%m-%d}" for day in prices.index[60::5]]
    fit = small_run.fit("hr", 60, theta["date"].iloc[-1])
    assert theta["value"].iloc[-1] == pytest.approx(fit["copula"]["params"]["theta"])
    nu = tables["parameters"].query("parameter == 'marginal.nu' and window == 60 and asset == 'GE'")
    assert nu["value"].iloc[-1] == pytest.approx(fit["marginals"]["GE"]["params"]["nu"])

    totals = tables["weights"].groupby(["strategy", "window", "date"])["weight"].sum()
    np.testing.assert_allclose(totals, 1)
    path = tables["returns"].query("strategy == 'M' and window == 100")
    assert path["date"].tolist() == [f"{day:%Y-%m-%d}" for day in prices.index[101:]]
    np.testing.assert_allclose(path["wealth"], 100 * (1 + path["return"]).cumprod())

    keys = ["model", "window", "portfolio", "level"]
    hits = tables["forecasts"].eval("hit = -realized > var").groupby(keys)["hit"].mean()
    ratios = tables["tests"].query("test == 'exceedance-ratio'").set_index(keys)["statistic"]
    np.testing.assert_allclose(ratios.loc[hits.index], hits)


def test_runs_and_report_find_the_run(cli, store, small_run, tmp_path):
    assert f"{small_run.id}  small" in cli("runs", "--store", store).out
    stored = snapshot(store)
    for name in ([], ["small"], [small_run.id[:15]]):
        assert (
            cli("report", *name, "--store", store)
            .out.strip()
            .endswith(f"{small_run.id}/report.html")
        )
    cli("report", "--store", store, "--out", "copy.html")
    assert (tmp_path / "copy.html").read_text() == small_run.report().read_text()
    assert snapshot(store) == stored
    assert "did you mean 'small'" in cli("report", "smal", "--store", store, code=2).err
    assert "has no runs" in cli("export", "--out", "x", code=2).err
    assert "no runs" in cli("runs").out


@pytest.mark.parametrize(
    ("change", "spoil", "message"),
    [
        ("data.prices=gone.csv", None, "gone.csv: No such file"),
        ("data.prices=~nobody-here/p.csv", None, "p.csv: No such file"),
        ("strategies.HR.bounds=[0]", None, "expected [lowest, highest]"),
        ("models.hr.marginal_by_asset={GM: t}", None, "unknown asset 'GM'"),
        ("scenarioz=5", None, "did you mean 'scenarios'"),
        ("models.hr.copula=gumball", None, "unknown copula 'gumball'"),
        ("windows=[162]", None, "a window of 162 is too long for the 162 daily returns"),
        ("strategies.HR.bounds=[0.5, 0.1]", None, "strategies.HR: the bounds [0.5, 0.1] put"),
        ("strategies.HR.bounds=[0, 0.2]", None, "cannot sum to 1"),
        ("strategies.HR.bounds=[0.3, 1]", None, "cannot sum to 1"),
        ("strategies.HR.expected_returns={GE: 0.001}", None, "no value for AAPL, BAC, CVX"),
        ("data.assets=[APPL]", None, "did you mean 'AAPL'"),
        ("data.start=2030-01-01", None, "the prices run from 2001-03-01"),
        ("seed=0", lambda p: p.assign(GE=p["GE"] - 150), "must be positive"),
        ("seed=0", lambda p: pd.concat([p, p[-1:] * 2]), "duplicate dates"),
        ("seed=0", lambda p: p.assign(GE=5.0), "GE is constant"),
    ],
)
def test_bad_input_stops_before_any_process_starts(
    cli, tmp_path, prices, monkeypatch, change, spoil, message
):
    study = write_study(tmp_path, small_study(), spoil(prices) if spoil else prices)
    monkeypatch.delattr("tailcast.flows.runtime.processes.child.Child.__init__")
    (line,) = cli("run", study, "--set", change, code=2).err.splitlines()
    assert message in line
    assert not (tmp_path / "tailcast-store").exists()


def test_bad_options_are_refused(cli, tmp_path, prices):
    study = write_study(tmp_path, small_study(), prices)
    assert "cannot read the study file" in cli("run", "gone.yaml", code=2).err
    assert "at least 1" in cli("run", study, "--workers", 0, code=2).err
    assert "is a file" in cli("run", study, "--store", study, code=2).err
