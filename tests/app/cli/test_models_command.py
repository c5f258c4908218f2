import json

import pytest

from tailcast.cli.study_schema import study_schema
from tailcast.models import copula, joint, marginal, volatility
from tailcast.models.joint import PRESETS


def test_every_family_and_preset_has_a_row(cli):
    listed = {line.split()[0] for line in cli("models").out.splitlines() if line}
    for names in (PRESETS, *(own.families for own in (marginal, volatility, copula, joint))):
        assert listed >= set(names)


def test_the_schema_is_printed_as_json_alone(cli):
    assert json.loads(cli("models", "--schema").out) == json.loads(json.dumps(study_schema()))


@pytest.mark.parametrize(
    ("topic", "shown"),
    [
        ("study", ["common_random_numbers", "Default: sobol; also pseudo, tail"]),
        ("GJR", ["gjr (volatility", "Glosten", "Lags of the variance"]),
        ("t", ["t (marginal)", "t (copula)"]),
        ("adaptive", ["joint=dynamic-factor", "beta_half_life"]),
        ("amortize", ["strategies.amortize", "spread over so many rows"]),
        ("positions", ["Keys of strategies.positions", "identifiers", "header_line"]),
        ("data.currency", ["per-EUR"]),
        ("stress", ["from ", "shocks"]),
        ("models", ["marginal_by_asset"]),
        ("risk-target", ["scaled against cash"]),
        ("decay", ["ewma (", "riskmetrics ("]),
    ],
)
def test_a_name_is_explained(cli, topic, shown):
    text = " ".join(cli("models", topic).out.split())
    assert [part for part in shown if part not in text] == []


def test_a_misspelt_name_gets_a_suggestion(cli):
    assert "amortize" in cli("models", "amortise", code=2).err
