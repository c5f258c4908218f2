import json

from tailcast.cli.study_schema import study_schema
from tailcast.models import copula, joint, marginal, volatility
from tailcast.models.joint import PRESETS


def test_every_family_and_preset_has_a_row(cli):
    listed = {line.split()[0] for line in cli("models").out.splitlines() if line}
    for names in (PRESETS, *(own.families for own in (marginal, volatility, copula, joint))):
        assert listed >= set(names)


def test_the_schema_is_printed_as_json_alone(cli):
    assert json.loads(cli("models", "--schema").out) == json.loads(json.dumps(study_schema()))
