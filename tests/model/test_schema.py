"""The JSON Schema for editors says what the reader says."""

import json
from importlib.resources import files
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from rtdsim import Model, RtdsimError
from rtdsim.model.catalogue import built_in_models
from rtdsim.model.spec import BALANCES, FORMATS, KEYS
from rtdsim.model.stimulus import STIMULUS_TYPES, UNLISTED_TYPES
from rtdsim.model.tables import _COLUMNS, _MORE_COLUMNS
from rtdsim.model.topology import _STREAM_KEYS
from rtdsim.zones.types import CHOICES, RANGES, ZONE_TYPES

SCHEMA = json.loads(files("rtdsim").joinpath("model.schema.json").read_text("utf-8"))
TOP, PARTS, VALIDATOR = SCHEMA["properties"], SCHEMA["definitions"], Draft7Validator(SCHEMA)
STIMULI = {name: fields for name, fields in STIMULUS_TYPES.items() if name not in UNLISTED_TYPES}
MODELS = built_in_models() | {"format1": Path(__file__).parents[1] / "format1" / "model.yaml"}
TEXT = """
format: 1
balance: strict
parameters: {V: 2 L, share: {value: 0.2, min: 0, max: 0.5}}
zones:
  feed: {type: inlet, flow: 1 L/min}
  core: {type: tank, volume: V}
  7: {type: tank, volume: V / 2}
  pipe: {type: plug, delay: 1 min}
  tube: {type: dispersion, volume: V, peclet: 5, boundary: open}
  drain: {type: outlet}
streams:
  - feed -> core -> pipe -> tube -> drain
  - {from: feed, to: drain, fraction: share}
  - {between: [core, 7], flow: 2 L/min}
stimulus: [step, {type: box, duration: 1 min}, {type: table, points: [[0, 1]], interpolation: hold}]
time: {end: 9 min, points: 10}
units: {time: s, concentration: mg/L}
"""


def by_type(part):
    found = {case["if"]["properties"]["type"]["const"]: case["then"] for case in PARTS[part]["allOf"]}
    assert PARTS[part]["properties"]["type"]["enum"] == list(found)
    return found


def properties_in(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", {}).items()
        schema = [value for key, value in schema.items() if key != "if"]
    for each in schema if isinstance(schema, list) else []:
        yield from properties_in(each)


def test_it_is_a_schema_with_every_key_described():
    Draft7Validator.check_schema(SCHEMA)
    assert [name for name, about in properties_in(SCHEMA) if not about.get("description")] == []


def test_top_level_keys():
    assert set(TOP) == set(KEYS)
    assert TOP["balance"]["enum"] == list(BALANCES)
    assert set(FORMATS) <= set(TOP["format"]["enum"])


def test_zones():
    zones = by_type("zone")
    assert set(zones) == {*ZONE_TYPES, "model"}
    for name, kind in ZONE_TYPES.items():
        fields = zones[name]["properties"]
        assert set(fields) == set(kind.keys)
        assert set(zones[name].get("required", [])) == set(kind.required)
        for key in fields.keys() & RANGES:
            assert (fields[key]["minimum"], fields[key]["maximum"]) == RANGES[key]
        for key in fields.keys() & CHOICES:
            assert set(fields[key]["enum"]) == set(CHOICES[key])


def test_stimuli():
    stimuli = by_type("stimulus")
    assert set(stimuli) == set(STIMULI)
    for name, defaults in STIMULI.items():
        fields = stimuli[name]["properties"]
        assert set(fields) == {
            "type",
            *defaults,
            *["at"] * (name not in ("washout", "age")),
            *["species"] * (name != "age"),
        }
        assert stimuli[name].get("required", []) == [key for key in defaults if defaults[key] is ...]
        assert all(fields[key]["default"] == v for key, v in defaults.items() if isinstance(v, float))
    plain = [name for name, each in stimuli.items() if not each.keys() & {"required", "oneOf"}]
    assert PARTS["plain_stimulus"]["enum"] == plain


def test_streams_and_tables():
    assert {*PARTS["stream"]["properties"], *PARTS["exchange"]["properties"]} == set(_STREAM_KEYS)
    tables = {name: set(table["properties"]) for name, table in TOP["tables"]["properties"].items()}
    assert tables == {
        name: {"file", "unit", *columns, *_MORE_COLUMNS[name]} for name, columns in _COLUMNS.items()
    }


@pytest.mark.parametrize("name", MODELS)
def test_models_are_valid(name):
    assert list(VALIDATOR.iter_errors(yaml.safe_load(MODELS[name].read_text("utf-8")))) == []


def test_both_accept_the_model_that_is_spoilt_below():
    assert VALIDATOR.is_valid(yaml.safe_load(TEXT))
    assert len(Model.from_dict(yaml.safe_load(TEXT)).zones) == 6


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("format: 1", "format: 4"),
        ("parameters:", "paramters:"),
        ("strict", "mend"),
        ("max:", "maximum:"),
        ("value: 0.2, ", ""),
        ("type: tank", "type: tnak"),
        ("type: tank, ", ""),
        ("volume: V}", "volum: V}"),
        ("type: outlet", "type: outlet, volume: V"),
        ("delay: 1 min", "delay: 1 min, volume: V"),
        ("peclet: 5", "peclet: 0"),
        ("open", "ajar"),
        ("feed -> core -> pipe -> tube -> drain", "feed to drain"),
        ("fraction:", "fracton:"),
        ("fraction: share", "fraction: share, flow: 1 L/min"),
        ("[core, 7]", "[core]"),
        ("step", "stpe"),
        ("step", "sine"),
        ("type: box", "type: function"),
        ("duration:", "length:"),
        ("[[0, 1]]", "[0, 1]"),
        ("hold", "cubic"),
        ("end:", "stop:"),
        ("concentration:", "conc:"),
        ("balance: strict", "tables: {zones: {path: cells.csv}}"),
    ],
)
def test_both_refuse_a_mistake(right, wrong):
    definition = yaml.safe_load(TEXT.replace(right, wrong, 1))
    assert not VALIDATOR.is_valid(definition)
    with pytest.raises(RtdsimError):
        Model.from_dict(definition)
