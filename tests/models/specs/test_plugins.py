import json
import shutil
import sys

import numpy as np
import pytest
from plugin_families import LAPLACE, PROJECT, install, install_all

from panels import to_returns
from support import sample_prices
from tailcast import InputError, Study, load_study
from tailcast.cli.catalogue import catalogue
from tailcast.models import copula, joint, marginal, volatility
from tailcast.models.errors import TailcastWarning
from tailcast.models.joint.refit import NewRows
from tailcast.models.specs import code_digest, registry
from tailcast.storage.store.records.provenance import describe
from tailcast.testing import check_copula, check_filter, check_joint, check_marginal

RETURNS = to_returns(sample_prices(rows=400, assets=3))
MODELS = {
    "parts": {
        "volatility": "My-GARCH",
        "marginal": {"family": "auto", "candidates": ["laplace", "normal"]},
        "copula": "survival-normal",
    },
    "whole": {"joint": {"family": "apart", "stretch": 2}},
}


def forget():
    """As a new process would begin."""
    for name in [name for name in sys.modules if name.startswith("tailcast_")]:
        del sys.modules[name]
    for kind in (marginal, copula, volatility, joint):
        kind._plugins.clear()
    registry._offers.cache_clear()
    code_digest._first_digest.cache_clear()


@pytest.fixture
def site(tmp_path, monkeypatch):
    install_all(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    forget()
    yield tmp_path
    forget()


def test_plugins_pass_their_contracts(site):
    check_marginal("laplace")
    check_copula("normal")
    check_filter("my-garch")
    check_joint({"family": "apart", "stretch": 2})


def test_built_in_filters_and_joint_models_pass_them_too():
    for name in volatility.families:
        check_filter({"family": name, "mean": "zero"})
    for name in set(joint.families) - {"python"}:
        check_joint(name)


def test_a_breach_of_the_contract_is_named():
    exec(LAPLACE.replace(".mean()}", ".mean() + 1e-3}"), scope := {})
    with pytest.raises(AssertionError, match="laplace fails a_fit_recovers"):
        check_marginal(scope["Laplace"]())
    with pytest.raises(InputError, match="unknown marginal 'laplace'"):
        Study.parse({"models": {"m": {"marginal": scope["Laplace"](), "copula": "t"}}})


def test_a_filter_written_as_a_step_matches_the_built_in_one(site):
    x = RETURNS.values[:, 1]
    ours, theirs = (volatility(name, mean="zero").fit(x) for name in ("garch", "my-garch"))
    np.testing.assert_allclose(theirs.volatility, ours.volatility, rtol=1e-3)


def test_plugins_refit_roll_and_walk_from_stored_numbers(site):
    recipe = Study.parse({"models": MODELS, "scenarios": 256}).recipe("parts")
    fitted = recipe.fit(RETURNS.window(250, 300))
    assert json.loads(json.dumps(fitted.parameters())) == fitted.parameters()
    assert not fitted.summary.events
    after_crash = fitted.after(NewRows(np.full((1, 3), -0.3)))
    assert after_crash.std() > 1.5 * fitted.scenarios.std()
    assert np.isfinite(fitted.paths(3, 10)).all()


def test_a_stored_study_is_read_without_its_plugins(site):
    live = Study.parse({"models": MODELS})
    stored = describe(live)
    forget()
    read = Study.parse(stored, "read")
    assert describe(read) == stored and read.models["whole"].label == "apart (stretch: 2.0)"
    assert not {"tailcast_laplace", "tailcast_others"} & set(sys.modules)
    assert describe(load_study(read)) == describe(Study.parse(stored, "resume")) == stored


def test_code_and_version_are_in_the_key_and_workers_must_match(site):
    def key():
        forget()
        return json.dumps(Study.parse({"models": MODELS}).recipe("parts").describe())

    stored, first = describe(Study.parse({"models": MODELS})), key()
    (site / "tailcast_laplace.py").write_text(LAPLACE.replace("median", "mean"))
    with pytest.raises(InputError, match="tailcast_laplace has changed since it was imported"):
        Study.parse({"models": MODELS})
    edited = key()
    shutil.rmtree(site / "tailcast_laplace-1.0.dist-info")
    install(site, "tailcast_laplace", LAPLACE, PROJECT["entry-points"], version="1.1")
    assert len({first, edited, key()}) == 3
    with pytest.raises(InputError, match=r"is tailcast-laplace 1\.1 \w+ here, but"):
        Study.parse(stored, "resume")


def test_a_broken_or_clashing_plugin_breaks_nothing_else(site):
    entries = dict.fromkeys(("bad", "laplace", "t"), "tailcast_bad:Bad")
    install(site, "tailcast_bad", "1 / 0", {"tailcast.marginals": entries})
    with pytest.warns(TailcastWarning, match="'t' of tailcast-bad 1.0 is ignored"):
        Study.parse({"models": {"m": {"marginal": "t", "copula": "t"}}})
    assert "tailcast_others" not in sys.modules
    with pytest.raises(InputError, match=r"of tailcast-bad 1\.0 cannot be loaded: ZeroDivision"):
        marginal("bad")
    with pytest.raises(InputError, match=r"tailcast-bad 1\.0 and tailcast-laplace 1\.0 each offer"):
        marginal("laplace")
    listed = "\n".join(catalogue())
    assert listed.count("Unusable") == 3 and "stretch=REQUIRED  (from tailcast-others" in listed
