"""Reading an entry under `strategies` as the specification of its objective."""

import pickle

import pytest

from tailcast import InputError, Study, load_study
from tailcast.cli.catalogue import explanation
from tailcast.models.strategies.objectives import OBJECTIVES
from tailcast.storage.inputs.study_file import parse_overrides
from tailcast.storage.store.records.provenance import describe

ENTRIES = {
    "min-risk": {"model": "m"},
    "target-return": {"model": "m", "target": 0.001},
    "max-return": {"model": "m", "limit": 0.02},
    "max-ratio": {"model": "m"},
    "equal-weight": {},
    "fixed-weights": {"weights": {"A": 1}},
    "fixed-shares": {"shares": 1},
    "python": {"function": "numpy:where"},
    "risk-parity": {"model": "m"},
    "risk-target": {"model": "m", "of": "other", "limit": 0.01},
    "holdings": {"positions": "book.csv"},
}
STORED_DEFAULTS = {
    **dict.fromkeys(["model", "path_length", "limit", "match", "target", "weights", "shares"]),
    **dict.fromkeys(["leverage", "turnover", "costs", "function", "assets", "rebalance", "of"]),
    **dict.fromkeys(["amortize", "shrinkage", "cash", "budgets", "positions", "size"]),
    **{key: {} for key in ("bounds_by_asset", "groups", "options", "multipliers", "proxies")},
    **{"risk": "cvar", "level": 0.95, "paths": 500, "bounds": [0.0, 1.0], "horizon": 1},
    **{"expected_returns": "window", "solver": "auto", "relative": False, "backcast": False},
}
"""Earlier releases stored all of these with every strategy."""


def content(objective, **keys):
    entry = {"objective": objective, **ENTRIES[objective], **keys}
    strategies = {"s": entry, "other": {"objective": "equal-weight"}}
    return {"models": {"m": {"joint": "historical"}}, "strategies": strategies}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_objective_has_its_class_and_survives_storage(objective):
    study = load_study(content(objective))
    assert type(study.strategies["s"]) is OBJECTIVES[objective]
    assert describe(Study.parse(describe(study), "read")) == describe(study)
    assert load_study(study) == pickle.loads(pickle.dumps(study)) == study
    assert explanation(objective).count(f"{objective} (objective)") == 1


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_study_stored_with_every_key_reads_the_same(objective):
    today = describe(load_study(content(objective)))
    full = {name: STORED_DEFAULTS | entry for name, entry in today["strategies"].items()}
    assert describe(Study.parse({**today, "strategies": full}, "read")) == today


@pytest.mark.parametrize(
    ("objective", "keys", "message"),
    [
        ("min-risk", {"limit": 0.1}, "`limit` belongs to max-return or risk-target, not to min"),
        ("equal-weight", {"size": 1}, "`size` belongs to holdings, not to equal-weight"),
        ("holdings", {"rebalance": 5}, "holdings optimises nothing, so `rebalance` cannot apply"),
        ("fixed-weights", {"assets": "A"}, "optimises nothing, so `assets` cannot apply"),
        ("max-ratio", {"cash": [0, 1]}, "max-ratio has its own rule, so `cash` cannot apply"),
        ("risk-target", {"bounds": None}, "has its own rule, so `bounds` cannot apply"),
        ("risk-target", {"of": None}, "risk-target needs `of`"),
        ("holdings", {"positions": None}, "holdings needs `positions`"),
        ("equal-weight", {"risk": "cvr"}, "strategies.s.risk: unknown value 'cvr'"),
        ("equal-weight", {"limt": 1}, "strategies.s: unknown key 'limt'; did you mean 'limit'"),
    ],
)
def test_keys_that_do_not_fit_the_objective_are_refused(objective, keys, message):
    with pytest.raises(InputError, match=message):
        load_study(content(objective, **keys))


def test_an_override_changes_the_objective_and_removes_keys_with_null():
    given = content("risk-target", risk="volatility", solver="cvxpy", expected_returns="model")
    changes = [f"strategies.s.{key}" for key in ("objective=Equal-Weight", "of=null", "limit=null")]
    changed = load_study(given, parse_overrides(changes)).strategies["s"]
    assert changed == OBJECTIVES["equal-weight"](model="m")


def test_stored_portfolios_keep_their_cache_keys():
    described = load_study(content("fixed-shares")).strategy("s").restricted_to(("A",)).describe()
    assert described == {
        **{key: STORED_DEFAULTS[key] for key in ("risk", "level", "limit", "bounds", "solver")},
        **{"objective": "fixed-shares", "expected_returns": "window", "shares": 1, "assets": ["A"]},
    }
