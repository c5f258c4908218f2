import json
import re

import pytest
from jsonschema import Draft202012Validator
from plugin_families import STUDY
from ruamel.yaml import YAML

import tailcast
from support import ROOT
from tailcast.cli.descriptions import keys_of
from tailcast.cli.study_schema import study_schema
from tailcast.models.specs.spec import Spec

FILES = [*sorted((ROOT / "studies").glob("*.yaml")), ROOT / "app" / "data" / "demo.yaml"]


@pytest.fixture(scope="module")
def problems():
    Draft202012Validator.check_schema(schema := json.loads(json.dumps(study_schema())))

    def find(text):
        content = json.loads(json.dumps(YAML(typ="safe").load(text), default=str))
        return [error.message for error in Draft202012Validator(schema).iter_errors(content)]

    return find


def test_the_examples_and_short_forms_are_accepted(problems, cli, prices, tmp_path):
    prices.to_csv(tmp_path / "prices.csv")
    cli("init", "--prices", "prices.csv")
    short = """
    costs: 0.001
    data: {assets: [7203, AAPL], start: 2005-01-03}
    diagnostics: {tests: Jarque-Bera}
    models:
      a: Recommended
      b: {family: recommended, copula: {family: survival-t, structure: exchangeable}}
      c: {marginal: {family: Scipy, distribution: nct}, copula: clayton+gumbel}
    strategies: {s: {model: a, objective: min-risk, risk: CVaR, bounds: null}}
    """
    for text in (short, STUDY, *(file.read_text() for file in (*FILES, tmp_path / "study.yaml"))):
        assert problems(text) == []


@pytest.mark.parametrize(
    "text",
    [
        "cash: 0.04",
        "cash: rates.csv",
        "cash: {rate: {file: rates.csv, percent: true}, spread: 0.01, bounds: [-1, null]}",
        "{benchmark: index.csv, rebalance: Month-End, windows: '250', costs: '0.001'}",
        "benchmark: {file: index.xlsx, sheet: 2, column: SPX}",
        "data: {prices: [a.csv, b.csv], decimal: ',', missing_values: 0, factors: index.csv}",
        "data: {start: 3 Jan 2008, end: 20090103, assets: TRUE, factors: {assets: SPX}}",
        "data: {currency: {base: eur, rates: ecb.csv, assets: {ULVR: GBp}, quote: per-EUR}}",
        "groups: {oil: XOM}",
        "stress: {a: {from: 2008-09-12, to: 2008-10-10}, b: {shocks: {XOM: -0.2}}}",
        "exceedance: {levels: 0.99, horizons: holding, assets: all, rivals: {old: var.csv}}",
        "exceedance: {rivals: {old: {file: var.csv, var: Risk=0.99, unit: money}}}",
        "strategies: {s: {model: m, objective: min-risk, shrinkage: 0.5, amortize: holding}}",
        "strategies: {s: {model: m, objective: max-ratio, expected_returns: views.csv}}",
        "strategies: {s: {objective: fixed-weights, weights: w.csv, assets: null, costs: 0}}",
        "strategies: {s: {objective: holdings, positions: b.csv, proxies: {A: B, '*': null}}}",
        "strategies: {s: {objective: holdings, positions: {file: b.csv, identifiers: ids.csv}}}",
        "models: {m: {joint: {family: pool, models: [adaptive, {joint: dcc}]}}}",
        "models: {m: {marginal: t, copula: {family: vine, order: [0, 1], edges: {'0,1': t},"
        " structure: c}}}",
    ],
)
def test_the_schema_and_the_reader_take_the_same_short_forms(problems, text, tmp_path):
    base = {"models": "{m: adaptive}", "strategies": "{e: {objective: equal-weight}}"}
    own = text[1:-1] if text.startswith("{") else text
    parts = [own, *(f"{key}: {value}" for key, value in base.items() if not own.startswith(key))]
    (path := tmp_path / "study.yaml").write_text(f"{{{', '.join(parts)}}}")
    tailcast.load_study(path)
    assert problems(path.read_text()) == []


def test_every_key_has_a_description():
    def undescribed(node):
        for key, own in node.get("properties", {}).items() if isinstance(node, dict) else ():
            yield from [key] * (not own.get("description"))
        for part in node.values() if isinstance(node, dict) else node:
            yield from undescribed(part) if isinstance(part, dict | list) else ()

    schema = json.loads(json.dumps(study_schema()))
    assert "amortize" in schema["$defs"]["Strategy"]["properties"]
    assert list(undescribed(schema)) == []


def test_no_description_outlives_its_key():
    waiting = [Spec]
    while waiting:
        waiting += (spec := waiting.pop()).__subclasses__()
        described = re.findall(
            r"^ {8}(\w+): ", (spec.__doc__ or "").partition("Attributes:")[2], re.M
        )
        assert set(described) <= set(keys_of(spec)), spec


@pytest.mark.parametrize(
    "text",
    [
        "cash: {rates: 0.04}",
        "windows: long",
        "stress: {a: {start: 2008-09-12, end: 2008-10-10}}",
        "strategies: {s: {objective: holdings, positions: {file: b.csv, units: shares}}}",
        "window: 250",
        "data: {price: a.csv}",
        "costs: {trades: 0.001}",
        "models: {m: recomended}",
        "models: {m: {marginal: t, copulas: t}}",
        "models: {m: {marginal: skewt, copula: t}}",
        "models: {m: {marginal: {family: t, nu: 4}, copula: t}}",
        "models: {m: {marginal: t, copula: {family: survival-t, structur: exchangeable}}}",
        "models: {m: {joint: {family: python, function: 'a.py:f', option: {}}}}",
        "strategies: {s: {objective: min-risk, levle: 0.9}}",
        "analysis: {marginals: [{family: auto, candidates: [tt]}]}",
    ],
)
def test_misspellings_are_rejected(problems, text):
    assert problems(text)
