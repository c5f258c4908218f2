"""Aliases that would blow a text up are refused wherever YAML is read; ordinary ones work."""

import json

import pytest

from tailcast import InputError, load_study
from tailcast.storage.inputs.study_file import parse_overrides
from tailcast.storage.inputs.sweep_grid import parse_grid


def nested(first, form, copies=10, levels=9):
    """A mapping in which each value holds `copies` aliases of the one before."""
    entries = [f"a0: &a0 {first}"]
    for level in range(1, levels + 1):
        aliases = ", ".join([f"*a{level - 1} "] * copies)
        entries.append(f"a{level}: &a{level} {form.replace('@', aliases)}")
    return "{" + ", ".join(entries) + "}"


TOO_LONG = "over 100 times as long"
REFUSED = {
    "lists": (nested("[x, y]", "[@]"), TOO_LONG),
    "empty lists": (nested("[]", "[@]"), TOO_LONG),
    "pairs": (nested("[x]", "[@]", copies=2, levels=40), TOO_LONG),
    "pools": (nested("{joint: historical}", "{joint: {family: pool, models: [@]}}"), TOO_LONG),
    "merges": (nested("{joint: historical}", "{<<: [@]}"), TOO_LONG),
    "keys": (nested("[x]", "{? [@] : 1}"), TOO_LONG),
    "long text": (nested("x" * 900, "[@]", levels=3), TOO_LONG),
    "list in itself": ("&own [*own]", "&own contains an alias of itself"),
    "mapping in itself": ("&own {a: {b: *own }}", "&own contains an alias of itself"),
    "merged into itself": ("&own {<<: *own }", "&own contains an alias of itself"),
    "chain": (nested("[x]", "[@]", copies=1, levels=60), "nested too deeply"),
    "brackets": ("[" * 600 + "]" * 600, "nested too deeply"),
}


@pytest.mark.parametrize(("text", "cause"), REFUSED.values(), ids=REFUSED)
def test_every_reader_refuses(tmp_path, text, cause):
    (file := tmp_path / "given.yaml").write_text(f"models: {text}")
    for read in (
        lambda: load_study(file),
        lambda: parse_grid([], file),
        lambda: parse_overrides([f"models={text}"]),
        lambda: parse_grid([f"models={text}"]),
    ):
        with pytest.raises(InputError, match=cause):
            read()


def test_the_command_names_the_file_and_line(cli, tmp_path):
    (tmp_path / "s.yaml").write_text(f"data: {{prices: p.csv}}\nmodels: {REFUSED['merges'][0]}")
    (line,) = cli("risk", "s.yaml", code=2).err.splitlines()
    assert "s.yaml, line 2: its aliases" in line


def test_many_strategies_may_share_a_wide_table(tmp_path):
    weights = {f"ASSET{number}": 0.002 for number in range(500)}
    lines = [
        "data: {prices: p.csv}",
        "strategies:",
        f"  first: &first {{objective: fixed-weights, weights: {json.dumps(weights)}}}",
        *(f"  copy{number}: {{<<: *first}}" for number in range(100)),
    ]
    (file := tmp_path / "s.yaml").write_text("\n".join(lines))
    strategies = load_study(file).strategies
    assert len(strategies) == 101 and strategies["copy99"].weights == weights
