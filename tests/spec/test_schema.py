"""The JSON Schema, judged by `jsonschema`, agrees with the loader."""

import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from wos_cli.spec.load import load_for_solve
from wos_cli.spec.schema import json_schema

SCHEMA = json.loads(json.dumps(json_schema()))


def is_valid(path):
    return Draft202012Validator(SCHEMA).is_valid(yaml.safe_load(path.read_text(encoding="utf-8")))


def test_the_schema_is_valid_and_describes_every_key():
    Draft202012Validator.check_schema(SCHEMA)
    for section in [SCHEMA, *SCHEMA["$defs"].values()]:
        assert all("description" in key for key in section.get("properties", {}).values())


@pytest.mark.parametrize(
    "typed",
    [
        {"cache": "lattice", "δ": "auto", "ε": "1e-4", "n": "1e6"},
        {"cache": "{adaptive: equal}", "n": None, "tolerance": "0.01", "seed": ""},
        {"boundary": "3", "exact": "3"},
        {"boundary": "{pin: [1, x], default: 2}", "exact": "[x, 1]"},
        {"grid": None, "points": "a.csv", "cache": "{points: [[0, 1e-3]]}"},
        {"domain": "{mesh: a.obj, scale: 1e-3, holes: [{name: 7, julia: {c: [0, 1]}}]}"},
        {"domain": "{polygon: [[0, 0], [1, 0], [0, 1]], holes: null}"},
    ],
)
def test_good_specs(specs, typed):
    specs.load(**typed)
    assert is_valid(specs.path)


@pytest.mark.parametrize(
    "typed",
    [
        {"epsilom": "1"},
        {"n": "many"},
        {"n": "0"},
        {"tolerance": "1"},
        {"points": "a.csv"},
        {"epsilon": "-1"},
        {"cache": "grid"},
        {"cache": "{lattice: equal, adaptive: equal}"},
        {"boundary": "[]"},
        {"boundary": "{a: {b: 1}}"},
        {"grid": "{shape: [4]}"},
        {"domain": "{name: a}"},
        {"domain": "{mesh: a.obj, periodic: [x]}"},
        {"domain": "{ball: {center: [0, 0], radius: 1}, scale: 2}"},
        {"domain": "{polygon: [[0, 0], [1, 0], [0, 1, 2]]}"},
    ],
)
def test_bad_specs(specs, typed):
    specs.refusal(**typed)
    assert not is_valid(specs.path)


def test_neither_n_nor_tolerance_is_valid_since_solve_has_a_default(specs):
    assert "n or tolerance" in specs.refusal(n=None)  # as `wos run` loads it
    assert load_for_solve(specs.path).spec.n is None and is_valid(specs.path)
