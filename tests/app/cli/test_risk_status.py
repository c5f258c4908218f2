"""What `risk` says first, and the exit status that `--strict` makes of it."""

import re

import numpy as np
import pytest
import yaml
from fund import DAYS, random_prices

from tailcast.cli import main


@pytest.fixture
def risk(tmp_path):
    def risk(*flags, allowed=10_000, quiet_rows=0):
        prices = random_prices(0)
        prices.iloc[len(prices) - quiet_rows :, 0] = np.nan
        prices.to_csv(tmp_path / "prices.csv")
        limit = {"portfolio": "book", "measure": "var", "level": 0.95, "money": allowed}
        study = {
            "data": {"prices": "prices.csv", "end": f"{DAYS[-1]:%F}"},
            "windows": 100,
            "models": {"m": {"joint": "historical"}},
            "strategies": {"book": {"objective": "fixed-shares", "shares": {"AAA": 1000}}},
            "limits": {"daily": limit},
        }
        (file := tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
        with pytest.raises(SystemExit) as ended:
            main(["risk", str(file), "--store", str(tmp_path / "store"), *map(str, flags)])
        return ended.value.code

    return risk


def test_strict_turns_a_breach_or_a_doubt_into_an_exit_status(risk, tmp_path):
    assert risk("--strict") == risk(allowed=1) == risk(quiet_rows=5) == 0
    assert risk("--strict", allowed=1) == risk("--strict", "--trade", "BBB=9000000") == 3
    assert risk("--strict", "--out", tmp_path / "out", quiet_rows=5) == 4
    assert (tmp_path / "out" / "doubts.csv").exists()


def test_the_page_of_a_trade_that_breaks_a_limit_opens_with_that(risk, tmp_path):
    risk("--trade", "BBB=9000000", "--out", tmp_path / "out")
    page = (tmp_path / "out" / "risk.html").read_text()
    banners = re.findall(r'<div class="status (\w+)".*?<p>(.*?)</p>', page, re.S)
    assert banners == [("bad", "After the trade: 1 limit exceeded.")]
    assert "Before the trade: The limit “daily” is kept" in page
