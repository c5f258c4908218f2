import subprocess
import sys

import dask.array
import pytest

import tailcast
from support import small_study, write_study
from tailcast.models import copula_from_dict, marginal_from_dict


def test_scenarios_are_lazy_and_labelled(small_run, prices):
    cube = tailcast.open_run(store=small_run.path.parent.parent).scenarios("hr", 100)
    assert isinstance(cube.data, dask.array.Array)
    assert cube.sizes == {"date": 13, "scenario": 256, "asset": 4}
    assert list(cube.indexes["date"]) == list(prices.index[100::5])
    assert cube.sel(asset="GE").shape == (13, 256)


def test_a_stored_fit_can_be_used_again(small_run, prices):
    record = small_run.fit("hr", 100, prices.index[100])
    fit = marginal_from_dict(record["marginals"]["GE"])
    assert fit.logpdf(prices["GE"].pct_change()[1:101]).sum() == pytest.approx(fit.loglik)
    assert copula_from_dict(record["copula"]).sample(3, 0).shape == (3, 4)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda run: run.scenarios("HR", 60), "did you mean 'hr'"),
        (lambda run: run.scenarios("hr", 61), "windows of 60, 100, not 61"),
        (lambda run: run.fit("hr", 60, "2001-05-26"), "the nearest is 2001-05-25"),
        (lambda run: run.table("weight"), "did you mean 'weights'"),
    ],
)
def test_asking_for_what_a_run_lacks(small_run, ask, message):
    with pytest.raises(tailcast.InputError, match=message):
        ask(small_run)


@pytest.mark.slow
def test_a_plain_script_needs_no_main_guard(tmp_path, prices):
    write_study(tmp_path, small_study(windows=[150]), prices)
    script = "import tailcast\nprint(tailcast.run('study.yaml', workers=1).work['fitted'])\n"
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, timeout=300
    )
    assert (done.stdout, done.stderr) == (b"9\n", b"")
