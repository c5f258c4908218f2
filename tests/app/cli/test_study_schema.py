import json

import pytest
from jsonschema import Draft202012Validator
from plugin_families import STUDY
from ruamel.yaml import YAML

from support import ROOT
from tailcast.cli.study_schema import study_schema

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
