"""Bad input gets its file, line, cause and a way to fix it."""

from pathlib import Path

import numpy as np
import pytest

import rtdsim
from rtdsim import RtdsimError, limits

GOOD = """\
parameters:
  V: 3 L
  Q: 500 mL/min
zones:
  feed: {type: inlet, flow: Q}
  core: {type: tank, volume: V}
  side: {type: tank, volume: 1 L}
  drain: {type: outlet}
streams:
  - feed -> core -> drain
  - {from: core, to: side, fraction: 0.5}
  - side -> core
stimulus: pulse
time: {end: 1 h}
"""

# The text to replace, its replacement, the line, and words of the cause and of the fix.
MISTAKES = [
    ("streams:", "steams:", 9, "'steams'", "'streams'"),
    ("volume: V", "volum: V", 6, "'volum'", "'volume'"),
    ("tank, volume: V", "tnak, volume: V", 6, "'tnak'", "'tank'"),
    ("-> core ->", "-> croe ->", 10, "'croe'", "'core'"),
    ("volume: V", "volume: v", 6, "unknown name 'v'", "'V'"),
    (", volume: V", "", 6, "needs 'volume'", "Add"),
    ("Q: 500", "V: 500", 3, "first on line 2", "Keep one"),
    ("side: {", "core: {", 7, "repeated", "Keep one"),
    ("volume: V", "volume: Q", 6, "must be a volume", "Use a unit"),
    ("volume: 1 L", "volume: 1", 7, "plain number", "Add a unit"),
    ("volume: V", "volume: V + Q", 6, "cannot add", "same kind"),
    ("volume: V", "volume: -V", 6, "negative: -3 L", "zero or more"),
    ("fraction: 0.5", "fraction: 20", 11, "is 20", "at most 1"),
    ("- side -> core", "- {from: side, to: core, flow: 1 L/min}", None, "balance", "flow"),
    (", fraction: 0.5", "", None, "undetermined", "flow"),
    ("  - side -> core\n", "", 7, "'side' has no way out", "Add a stream"),
    ("side -> core", "side -> feed", 12, "enters an inlet", "junction"),
    ("3 L\n  Q: 500 mL/min", "Q * 1 s\n  Q: V / 1 s", 2, "circular", "value of its own"),
    ("3 L", "{value: 3 L, max: 2 L}", 2, "max", "bound"),
    ("3 L", "{value: 3 L, max: 2 s}", 2, "a time", "same kind"),
    ("3 L", "1,5 L", 2, "'1,5 L'", "1.5"),
    ("3 L", "1 000 L", 2, "'1 000 L'", "1000"),
    ("volume: 1 L", "volume: 1,5 L", 7, "'5 L'", "comma"),
    ("volume: 1 L", "volume: 1/2 L", 7, "must be a volume", "0.5 L"),
    ("volume: V", "volume:V", 6, "'volume:V'", "space"),
    ("volume: V", "volume: 2 V", 6, "operator", "2 * V"),
    ("1 h", "1:30", 14, "':'", "90 s"),
    ("3 L", "no", 2, "'no'", "Choose"),
    ("3 L", ".inf", 2, "cannot read", "Arithmetic"),
    ("3 L", "", 2, "nothing", "Write"),
    ("3 L", "3 litrs", 2, "unknown unit", "litr"),
    ("3 L", "3 mgal", 2, "several meanings", "Mgal"),
    ("3 L", "3 Ml", 2, "several meanings", "millilitres"),
    ("3 L", "3 ppt", 2, "several meanings", "g/kg"),
    ("3 L", "3 ugal", 2, "unknown unit", "gal"),
    ("3 L", "3 M3", 2, "mol/L", "m3"),
    ("3 L", "3 tons", 2, "several meanings", "tonne"),
    ("3 L", "9**9**9", 2, "no finite value", "1e308"),
    ("3 L", "1 L / 0", 2, "no finite value", "division"),
    ("3 L", "__import__('os')", 2, "unknown name", "Choose"),
    ("3 L", "!!python/name:math.pi ''", 2, "tag", "plain value"),
    ("V: 3 L", "V = 3 L", 3, "not valid YAML", "name: value"),
    ("  core:", "\tcore:", 6, "not valid YAML", "tabs"),
    ("volume: V}", "volume: V", 6, "not valid YAML", "brackets"),
    ("parameters:", "```yaml\nparameters:", 1, "not valid YAML", "```"),
    ("time:", "---\ntime:", 14, "second document", "one model"),
    ("1 h", "1 L", 14, "must be a time", "such as"),
    ("1 h", "1 h, points: 1e9", 14, "limit", "fewer"),
    ("time: {end: 1 h}", "units: {time: }", 14, "missing", "min"),
    ("pulse", "puls", 13, "'puls'", "'pulse'"),
    ("pulse", "box", 13, "needs 'duration'", "Add"),
    ("pulse", "{type: pulse, at: drain}", 13, "outlet 'drain'", "inlet"),
    ("pulse", "{type: step, start: -1 min}", 13, "start", "zero or more"),
    ("pulse", "{type: step, level: 1e300}", 13, "limit", "smaller"),
    ("pulse", "{type: sine, period: 0}", 13, "period", "more than zero"),
    ("pulse", "{type: step, level: 1 g}", 13, "must be a concentration", "mg/L"),
    ("pulse", "{type: step, level: 1/2 mg/L}", 13, "must be a concentration", "0.5"),
    ("pulse", "{type: pulse, amount: 1/2 g}", 13, "must be an amount", "0.5"),
    ("pulse", "{type: pulse, amount: 1 g/L}", 13, "must be an amount", "g or mol"),
    ("pulse", "{type: ramp, slope: 1 mg/L}", 13, "per time", "mg/L/min"),
    ("pulse", "{type: pulse, amount: 1 g}\nunits: {concentration: ppm}", 13, "ppm", "mg/L"),
    ("pulse", "{type: table, points: [[0, [1]], [1, 2]]}", 13, "expected a number", "Write"),
    ("pulse", "{type: table, points: [[0, 1,5], [1, 2,5]]}", 13, "pairs", "decimals"),
    ("pulse", "{type: table, points: [[1, 1], [0, 2]]}", 13, "backwards", "Sort"),
]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(text):
    Path("bad.yaml").write_text(text)
    with pytest.raises(RtdsimError) as caught:
        rtdsim.load("bad.yaml")
    return caught.value


def test_the_model_that_the_mistakes_are_made_in_is_good(cli):
    Path("good.yaml").write_text(GOOD)
    assert cli("run", "good.yaml", "--json").json["mean"] == pytest.approx(8 / 60)


@pytest.mark.parametrize(("old", "new", "line", "cause", "fix"), MISTAKES, ids=[row[1] for row in MISTAKES])
def test_a_mistake(cli, old, new, line, cause, fix):
    assert GOOD.count(old) == 1
    text = GOOD.replace(old, new)
    error = refusal(text)
    assert error.line in ([line] if line else [6, 7, 10, 11, 12])  # a loop has no one line
    assert cause in error.cause
    assert fix in error.hint
    Path("earlier.h5").write_text("earlier")
    outcome = cli("run", "bad.yaml", "-o", "earlier.h5", "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith(f"bad.yaml:{error.line}: ")
    assert text.split("\n")[error.line - 1].strip() in outcome.err
    assert Path("earlier.h5").read_text() == "earlier"


def test_unbalanced_flows_are_named_with_their_amounts():
    streams = "streams:\n  - feed -> core\n  - {from: core, to: drain, flow: 140 mL/min}\n"
    cause = refusal(GOOD.partition("streams:")[0] + streams).cause
    assert all(words in cause for words in ("'core'", "500 mL/min", "140 mL/min"))


def test_a_flow_that_would_be_negative_is_named_with_its_amount():
    streams = "streams:\n  - feed -> core -> drain\n  - {from: feed, to: drain, flow: 600 mL/min}\n"
    cause = refusal(GOOD.partition("streams:")[0] + streams).cause
    assert all(words in cause for words in ("'core'", "100 mL/min"))


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("- a\n- b", "mapping"),
        ("\0\1\2abcdefgh", "not a text file"),
        ("format: 99\n" + GOOD, "format"),
        ("a: " + "[" * 5000 + "]" * 5000, "32 deep"),
        (ALIASES, "5,000,000 values"),
        ("a: &a [*a]", "refers to nothing"),
        (GOOD.replace("3 L", "(" * 500 + "3 L" + ")" * 500), "32 deep"),
        (GOOD.replace("3 L", "1 L" + " + 1 L" * 500), "2,000 characters"),
    ],
    ids=lambda text: text[:20].encode().hex() if "\0" in text else text[:20],
)
def test_files_that_are_no_models_or_past_a_limit(text, words):
    error = refusal(text)
    assert error.file == "bad.yaml"
    assert words in error.cause


def test_a_file_past_the_size_limit():
    with open("huge.yaml", "wb") as file:
        file.truncate(limits.MODEL_FILE_BYTES + 1)
    with pytest.raises(RtdsimError, match="limit of 32 MB"):
        rtdsim.load("huge.yaml")


def test_a_mapping_that_holds_itself():
    mapping = {}
    mapping["zones"] = mapping
    with pytest.raises(RtdsimError, match="nested"):
        rtdsim.Model.from_dict(mapping)


def test_output_past_the_size_limit():
    zones = {f"z{n}": {"type": "tank", "volume": 1} for n in range(100)}
    zones = {"in": {"type": "inlet", "flow": 1}, **zones, "out": {"type": "outlet"}}
    model = rtdsim.Model.from_dict({"zones": zones, "streams": [" -> ".join(zones)], "time": {"points": 1e7}})
    with pytest.raises(RtdsimError, match="limit of 250,000,000"):
        rtdsim.simulate(model)


@pytest.mark.parametrize(
    ("name", "words"), [("mine.yml", "'mine.yaml'"), ("x.**", "no file"), (".", "folder")]
)
def test_a_name_that_is_no_file(name, words):
    Path("mine.yaml").write_text(GOOD)
    with pytest.raises(RtdsimError, match=words):
        rtdsim.load(name)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"times": [1, 0]}, "ascending"),
        ({"times": [0, np.nan]}, "finite"),
        ({"times": []}, "list of numbers"),
        ({"solver": "rk45"}, "'RK45'"),
        ({"rtol": 0}, "rtol"),
        ({"record": ["drian"]}, "'drain'"),
        ({"stimulus": 3}, "mapping"),
        ({"stimulus": lambda t: None}, "no number"),
        ({"stimulus": lambda t: 1j * t}, "no number"),
        ({"stimulus": {"type": "formula", "value": "1 / t"}}, "no finite value at t = 0"),
        ({"stimulus": {"type": "sine", "period": 1e-9}}, "limit"),
        ({"stimulus": {"type": "table", "points": np.array([[0, 1j]])}}, "points"),
        ({"stimulus": {"type": "table", "file": "none.csv"}}, "no file"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(RtdsimError, match=words):
        rtdsim.simulate(rtdsim.load("ideal-tank"), **arguments)


@pytest.mark.parametrize("nothing", ["null", "~", ""])
@pytest.mark.parametrize("key", ["stimulus", "time", "units", "balance", "tables", "format"])
def test_a_null_counts_as_absent(tmp_path, key, nothing):
    (tmp_path / "m.yaml").write_text(GOOD.partition("stimulus")[0] + f"{key}: {nothing}\n")
    assert rtdsim.distribution(rtdsim.load(tmp_path / "m.yaml")).mean == pytest.approx(8)


def test_a_bare_share_for_a_percentage_is_refused(cli, tmp_path):
    (tmp_path / "m.yaml").write_text(GOOD.replace("0.5}", "f}").replace("  V: 3 L", "  f: 10 %\n  V: 3 L"))
    (tmp_path / "c.csv").write_text("f\n0.1\n0.2\n")
    for arguments in ("check", "--set=f=0.2"), ("sweep", "--vary=f=0.1,0.2"), ("sweep", "--cases=c.csv"):
        assert "0.2 % or 20 %" in cli(*arguments, "m.yaml").err
    found = [rtdsim.load(tmp_path / "m.yaml", f=text).parameters["f"].value for text in ("0.2 %", "20", "0")]
    assert found == pytest.approx([0.2, 20, 0])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit d.csv ideal-tank --at=fed", "'feed'"),
        ("fit d.csv ideal-tank --volume=0", "more than zero"),
        ("fit d.csv ideal-tank --level=1e999", "the level is inf"),
        ("frequency ideal-tank --period=1e-320", "limits"),
        ("fit d.csv ideal-tank --set=V=0", "more than zero"),
        ("run ideal-tank --points=" + "9" * 30, "limit"),
        ("run ideal-tank --stimulus={type:_table,points:_[[0,1],[2,1e308]]}", "limit"),
        ("run ideal-tank --end=1e300", "limits"),
    ],
)
def test_option_values_that_fuzzing_found(cli, tmp_path, command, message):
    (tmp_path / "d.csv").write_text("t,c\n0,0\n1,3\n2,5\n3,4\n4,2\n5,1\n6,0\n")
    outcome = cli(*(word.replace("_", " ") for word in command.split()))
    assert outcome.status == 2 and message in outcome.err


def test_a_measured_zone_with_values_that_overflow():
    zones = {"in": {"type": "inlet", "flow": 1}, "out": {"type": "outlet"}}
    zones["z"] = {"type": "measured", "points": [[0, 0], [1, 2], [3, 1e308]]}
    with pytest.raises(RtdsimError, match="limit"):
        rtdsim.Model.from_dict({"zones": zones, "streams": ["in -> z -> out"]})


@pytest.mark.parametrize(
    ("zone", "inlet", "option", "words"),
    [
        ("type: tank, volume: 1", ", concentration: 2", "--json", "stimulus: {type: step"),
        ("type: model, name: ideal-tank", "", "--set=unit.tau=3", "set: {tau: hold}"),
        ("type: measured, file: logs/tset.csv", "", "--json", "'test.csv' in that folder?"),
    ],
)
def test_the_hint_leads_to_what_works(cli, tmp_path, zone, inlet, option, words):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "test.csv").write_text("t,E\n0,0\n1,1\n2,0\n")
    zones = f"{{feed: {{type: inlet, flow: 1{inlet}}}, unit: {{{zone}}}, drain: {{type: outlet}}}}"
    (tmp_path / "m.yaml").write_text(f"zones: {zones}\nstreams: [feed -> unit -> drain]\n")
    assert words in cli("run", "m.yaml", option).err
