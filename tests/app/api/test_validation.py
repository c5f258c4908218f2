"""`tailcast validate`, from a user's file to the report."""

import hashlib
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tailcast
from support import ROOT
from tailcast.models.errors import TailcastWarning
from tailcast.models.evaluation.examination import NEEDS

KEYS = ["model", "window", "portfolio", "level"]


@pytest.fixture
def desk():
    pnl, noise, fees = np.random.default_rng(1).normal(0, 1000, (3, 400)).round(2)
    columns = {"Hypothetical P&L": pnl, "Actual P&L": pnl + fees / 2, "RTPL": pnl + noise / 5}
    columns |= {"VaR 99%": 2326.0, "VaR 97.5%": 1960.0, "ES 97.5%": 2338.0}
    return pd.DataFrame(columns, pd.bdate_range("2022-01-03", periods=400, name="Date"))


@pytest.mark.filterwarnings("ignore::tailcast.models.errors.TailcastWarning")
def test_a_runs_export_gives_the_runs_own_results(small_run, tmp_path):
    small_run.export(tmp_path)
    files = [tmp_path / "forecasts.csv", tmp_path / "pit.csv"]
    tailcast.validate(files, out=tmp_path / "again", seed=small_run.study.seed)
    for name, keys in {
        "tests": ["test"],
        "verdicts": [],
        "comparison": ["loss"],
        "diebold-mariano": ["rival_model", "rival_window", "loss"],
    }.items():
        own, again = (pd.read_csv(f / f"{name}.csv") for f in (tmp_path, tmp_path / "again"))
        assert list(own) == list(again)
        if name == "tests":
            own = own[~own["test"].str.contains("-z[12]|mcneil")]
            again = again[~again["test"].str.contains("minimally|nolde|bayer")]
        own, again = (table.set_index(KEYS + keys).sort_index() for table in (own, again))
        assert len(own) > 10
        pd.testing.assert_frame_equal(own, again, check_dtype=False, rtol=1e-9, atol=1e-12)


def test_a_desk(desk):
    desk.iloc[-5, desk.columns.get_loc("VaR 99%")] = np.nan
    desk.loc[desk.index[-1] + pd.offsets.BDay(), "VaR 99%"] = 2326.0
    with pytest.warns(TailcastWarning, match="missing on"):
        result = tailcast.validate(desk)
    year, basel = desk[-251:-1], result.table("basel").set_index("level").loc[0.99]
    counts = [
        (-year[f"{kind} P&L"] > year["VaR 99%"]).sum() + 1 for kind in ("Actual", "Hypothetical")
    ]
    assert counts[0] > counts[1]
    assert basel[["actual", "hypothetical", "exceptions"]].tolist() == [*counts, counts[0]]
    assert result.table("attribution")["zone"].tolist() == ["green"]
    assert result.table("verdicts")["periods"].tolist() == [400, 399]
    for level in (0.975, 0.99):
        ran, left = (result.table(name).query(f"level == {level}") for name in ("tests", "not-run"))
        assert sorted([*ran["test"], *left["test"]]) == sorted(NEEDS)
    assert dict(left[["test", "reason"]].values)["bayer-dimitriadis"] == "needs a column of ES"


def test_an_es_alone_is_tested(desk):
    result = tailcast.validate(desk[["Actual P&L", "ES 97.5%"]] * [1, 0.6])
    assert result.table("tests")["test"].tolist() == ["bayer-dimitriadis"]
    assert result.conclusions == ["The 97.5% ES was wrong (p = 0.002)."]


@pytest.mark.parametrize("rate", [1.0, -1.0])
def test_a_fixed_rate_is_no_test(desk, rate):
    with pytest.warns(TailcastWarning, match="fixed rate"):
        result = tailcast.validate(desk[[]].assign(PnL=rate, VaR=2.0), 0.99)
    assert result.table("verdicts")["periods"].tolist() == [0]


def test_only_models_of_one_pnl_are_ranked(desk):
    first = desk[["Actual P&L", "VaR 99%"]]
    result = tailcast.validate([first, (first * [1, 2]).round(), first * 1.5])
    ranked = result.table("comparison").set_index("model")["mcs_p_value"]
    assert ranked.to_dict() == {"model 1": 1, "model 2": 0}
    assert "its P&L is not that of model 1" in set(result.table("not-run")["reason"])


def test_the_command_and_its_report(desk, tmp_path, cli):
    desk.assign(Desk="=<b>x</b>").to_csv(path := tmp_path / "desk.csv")
    output = cli("validate", path, "--out", tmp_path / "out").out
    assert output.startswith("Of 2 checks of VaR")
    page = (tmp_path / "out" / "validation.html").read_text()
    assert hashlib.sha256(path.read_bytes()).hexdigest() in page
    assert "<b>x</b>" not in page and "&lt;b&gt;x" in page
    assert set(pd.read_csv(tmp_path / "out" / "tests.csv")["portfolio"]) == {"'=<b>x</b>"}
    with pytest.raises(tailcast.InputError, match="would replace the input"):
        tailcast.validate(path.rename(tmp_path / "basel.csv"), out=tmp_path)
    with pytest.raises(tailcast.InputError, match=r"like 0\.99 with --level"):
        tailcast.validate(desk.rename(columns={"VaR 99%": "VaR"}))


@pytest.mark.slow
def test_the_manuals_example_runs_and_loads_no_servers(tmp_path):
    script = re.search(r"```sh\n(.*?)```", (ROOT / "docs/validate.md").read_text(), re.S)[1]
    python = f'python() {{ "{sys.executable}" "$@"; }}'
    program = f'tailcast() {{ "{sys.executable}" -X importtime -m tailcast "$@"; }}'
    call = ["bash", "-ec", f"{python}\n{program}\n{script}"]
    done = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Models compared" in done.stdout and "Warning" not in done.stderr
    assert not re.search(r"\| +(prefect|dask|distributed|zarr|cvxpy)$", done.stderr, re.M)


@pytest.mark.slow
def test_esbacks_forecasts(data_folder):
    if not (path := data_folder.parent / "books" / "esback_forecasts.csv").exists():
        pytest.skip("needs books/esback_forecasts.csv beside the data folder")
    result = tailcast.validate(path, 0.975)
    assert result.table("verdicts")[["exceedances", "periods"]].values.tolist() == [[155, 4527]]
    assert not result.warnings
