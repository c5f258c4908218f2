"""No command's `--out` replaces an input or a user's file, and each can be repeated."""

import json
import shutil

import pytest

import tailcast
from tailcast.models.errors import TailcastWarning

STUDY = {
    "data": {"prices": "prices.csv"},
    "windows": 150,
    "models": {"m": {"joint": "historical"}},
    "strategies": {"equal": {"objective": "equal-weight"}},
    "exceedance": {"levels": [0.95]},
    "limits": {"cap": {"portfolio": "equal", "measure": "var", "level": 0.95, "fraction": 0.5}},
}


@pytest.fixture
def refusal(cli, tmp_path, prices):
    """Runs a command beside a study, and returns its error once it is seen to have done nothing."""
    prices.to_csv("prices.csv")
    (tmp_path / "s.yaml").write_text(json.dumps(STUDY))

    def state():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def call(command):
        before = state()
        output = cli(*command.split(), code=2)
        assert state() == before and not output.out
        return output.err

    return call


@pytest.mark.parametrize(
    ("command", "mine"),
    [
        ("risk s.yaml --out .", "limits.csv"),
        ("risk s.yaml --out .", "risk.html"),
        ("risk s.yaml --out . --trade GE=0.1", "trade.csv"),
        ("check prices.csv --out book.csv", "book.csv"),
        ("analyze s.yaml --out .", "analysis-fits.csv"),
        ("sweep s.yaml --vary seed=1,2 --out .", "sweep-tests.csv"),
        ("validate prices.csv --out .", "validation.html"),
    ],
)
def test_a_users_file_stops_the_command_before_its_work(refusal, tmp_path, command, mine):
    (tmp_path / mine).write_text("desk,limit\nmine,1\n")
    assert f"{tmp_path / mine} exists" in refusal(command)


def test_a_price_pattern_is_kept_clear(refusal, tmp_path):
    (tmp_path / "px").mkdir()
    shutil.copy("prices.csv", "px/all.csv")
    risk = "risk s.yaml --set data.prices=px/*.csv --out px"
    for command in (
        risk,
        "check px --out px/clean.csv",
        "sweep s.yaml --vary data.prices=prices.csv,px --out px",
    ):
        assert "would be read as an input" in refusal(command)
    shutil.move("px/all.csv", "px/risk.csv")
    assert f"would replace the input {tmp_path}/px/risk.csv" in refusal(risk)


def test_a_report_replaces_neither_the_study_nor_its_prices(refusal, cli, scheduler):
    for _ in range(2):
        cli("check", "prices.csv", "--out", "clean.csv")
    tailcast.run("s.yaml", prices="clean.csv", scheduler=scheduler)
    assert "would replace the input" in refusal("report --out clean.csv")
    for name in ("s.yaml", "prices.csv"):
        assert f"{name} exists" in refusal(f"report --out {name}")


def test_risk_can_be_repeated_beside_its_inputs(refusal, cli, tmp_path):
    cli("risk", "s.yaml", "--out", ".")
    assert (tmp_path / "limits.csv").exists()
    cli("risk", "s.yaml", "--out", ".", "--set", "limits={}")
    assert not (tmp_path / "limits.csv").exists()
    (tmp_path / "limits.csv").write_text("mine")
    cli("risk", "s.yaml", "--out", ".", "--set", "limits={}")
    assert (tmp_path / "limits.csv").read_text() == "mine"


def test_a_page_with_no_record_is_taken_over_unless_stored(small_run, tmp_path):
    page = shutil.copy(small_run.report(), tmp_path / "page.html")
    with pytest.warns(TailcastWarning, match="an earlier tailcast"):
        small_run.report(page)
    with pytest.raises(tailcast.InputError, match="no record"):
        small_run.report(small_run.report())


def test_init_writes_through_no_link(refusal, tmp_path):
    (tmp_path / "study.yaml").symlink_to("elsewhere.yaml")
    assert "study.yaml exists already" in refusal("init")
