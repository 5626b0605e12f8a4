"""Files of format 1 stay readable. They are never written again; see format1/README.md."""

import json
import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
import xarray
from pytest import approx

import rtdsim
from rtdsim import RtdsimError

FOLDER = Path(__file__).parents[1] / "format1"
KINDS = {
    "run": "run",
    "distribution": "distribution",
    "grid": "sweep",
    "samples": "sweep",
    "tracer": "tracer",
    "fit": "fit",
}
ENGINES = ["netcdf4", "h5netcdf"]
TIME = np.linspace(0, 10, 21)
AWKWARD = ["a/b", "/", ".", 'it\'s "x"', "Rührer 槽 🧪", "time", "zone", "<b>&", "a\\b"]

each_file = pytest.mark.parametrize("name", KINDS)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(name):
    return rtdsim.read(FOLDER / f"{name}.h5")


def copy_of(name):
    return Path(shutil.copyfile(FOLDER / f"{name}.h5", "copy.h5"))


def two_tanks(time, each):
    """E and F of two tanks in series that hold the fluid for `each` on average."""
    x = time / each
    return x * np.exp(-x) / each, 1 - (1 + x) * np.exp(-x)


def vessel(share=0.25, lag=1.0):
    """The smooth E, F, mean and variance of model.yaml."""
    each = 3 / (2 * (1 - share))
    E, F = two_tanks(TIME, each)
    mean = share * lag + (1 - share) * 2 * each
    variance = share * lag**2 + (1 - share) * 6 * each**2 - mean**2
    return (1 - share) * E, (1 - share) * F + share * (lag <= TIME), mean, variance


def close(expected):
    return approx(expected, rel=1e-6, abs=1e-8, nan_ok=True)


def test_the_model_file():
    model, (E, _, _, _) = rtdsim.load(FOLDER / "model.yaml"), vessel()
    assert rtdsim.simulate(model)["drain"] == close(2 * E)
    assert stored("run").model == model


def test_the_run():
    """4 g in 2 L/min, and steps of 0.5 g/L from a file and 0.25 g/L from points."""
    run, (E, F, _, _) = stored("run"), vessel()
    again = rtdsim.simulate(run.model, run.stimulus, run.time, run.solver, run.rtol, run.zones)
    for each in run, again:
        assert each.time == approx(TIME)
        assert each.zones == ("feed", "pipe", "drain", "first", "second")
        assert (each.time_unit, each.concentration_unit, each.balance.unit) == ("min", "g/L", "g")
        assert each["drain"] == close(2 * E + 0.75 * F)
        assert each.impulses["drain"] == close(np.array([[1, 0.5]]))
        assert each.impulses["first"].shape == (0, 2)
        assert (each.balance.entered, each.balance.left + each.balance.inside) == close((19, 19))
    assert run.rtol == 1e-9


def test_the_distribution():
    rtd, (E, F, mean, variance) = stored("distribution"), vessel()
    for each in rtd, rtdsim.distribution(rtd.model, rtd.time, rtd.inlet, rtd.outlet):
        curves = [each.E, each.F, each.washout, each.I, each.intensity]
        assert np.array(curves) == close(np.array([E, F, 1 - F, (1 - F) / mean, E / (1 - F)]))
        assert each.impulses == close(np.array([[1, 0.25]]))
        assert (each.mean, each.variance, each.volume, each.flow) == close((mean, variance, 6.5, 2))
        assert each.quantile(0.2) == close(1)


@pytest.mark.parametrize(("name", "shape", "failed"), [("grid", (3, 2), [4, 5]), ("samples", (4,), [])])
def test_the_sweeps(name, shape, failed):
    sweep = stored(name)
    settings = {"stimulus": sweep.stimulus, "solver": sweep.solver, "rtol": sweep.rtol}
    again = rtdsim.sweep(sweep.model, sweep.design, sweep.time, 1, sweep.zones, sweep.metrics, **settings)
    values = sweep.design.cases(np.arange(math.prod(shape)))
    for each in sweep, again:
        assert each["drain"].shape == (*shape, 21)
        assert np.flatnonzero(each.failed).tolist() == np.flatnonzero(each.reasons).tolist() == failed
        impulses = {int(case): row for case, *row in each.impulses["drain"]}
        for case, (share, lag) in enumerate(zip(values["share"], values["lag"])):
            curve = each["drain"].reshape(-1, 21)[case]
            moments = [each.metrics[key].flat[case] for key in ("mean", "variance")]
            if case in failed:
                assert np.isnan([*curve, *moments]).all()
            else:
                E, _, *expected = vessel(share, lag)
                assert (curve, moments) == (close(2 * E), close(expected))
                assert impulses[case] == close([lag, 2 * share])
    assert dict(sweep.design.units) == {"share": "", "lag": "min"}
    assert sweep.design.seed == (3 if name == "samples" else None)


def test_the_tracer_test():
    """4 g in 2 L/min through two tanks of 4 L, over a baseline of 0.1 g/L; said to hold 10 L."""
    test = stored("tracer")
    time, signal, baseline = test.readings.T
    again = rtdsim.tracer(time, signal - baseline, kind=test.kind, start=0, baseline="none")
    for each in test, again:
        assert np.array([each.E, each.F]) == approx(np.array(two_tanks(each.time, 2)), abs=3e-3)
        assert (each.mean, each.variance, each.size) == approx((4, 8, 2), rel=0.01)
        assert each.indices["equivalent_tanks"] == approx(2, rel=0.02)
    assert (test.space_time, test.recovery, test.dead_share) == approx((5, 1, 0.2), rel=0.01)
    assert (test.time_unit, test.signal_unit, test.used["file"]) == ("min", "g/L", "pulse.csv")
    assert "dead volume" in test.warnings[0]


def test_the_fit():
    """Of the readings of the tracer test."""
    ranking = stored("fit")
    settings = {key: ranking.used[key] for key in ("kind", "method", "weights", "free", "starts", "seed")}
    readings = ranking.time, ranking.measured[0]
    again = rtdsim.fit(readings, [fit.name for fit in ranking], start=0, baseline="none", **settings)
    for each in ranking, again:
        assert [fit.name for fit in each] == ["tanks-in-series", "ideal-tank"]
        values = {name: estimate.value for name, estimate in each.best.parameters.items()}
        assert values == approx({"n": 2, "tau": 4, "scale": 2}, rel=1e-3)
        assert each.best.curves[0] == approx(2 * two_tanks(each.time, 2)[0], abs=1e-4)
    assert rtdsim.distribution(ranking.best.model).variance == approx(8, rel=1e-3)
    assert [fit.correlations.diagonal() for fit in ranking] == [approx([1] * 3), approx([1] * 2)]
    tau = ranking.best.parameters["tau"]
    assert (tau.unit, tau.high - tau.low) == ("min", approx(2 * 1.975 * tau.stderr, rel=0.01))


def layout_of(path):
    with h5py.File(path) as file:
        found = {f"@{name}": type(value) for name, value in file.attrs.items()}
        names = []
        file.visit(names.append)
        for name in names:
            if isinstance(data := file[name], h5py.Dataset):
                found[name] = data.shape, data.dtype, data.attrs.get("units")
    return found


@each_file
def test_what_is_written_now_has_all_that_format_1_had(name):
    stored(name).save("again.h5")
    assert rtdsim.read("again.h5") == stored(name)
    assert layout_of("again.h5").items() >= layout_of(FOLDER / f"{name}.h5").items()


@each_file
def test_show_summarises_and_exports(cli, name):
    assert "min" in cli("show", FOLDER / f"{name}.h5", "-o", "out.csv").out
    assert "[min]" in Path("out.csv").read_text().splitlines()[0]


@each_file
def test_h5py_opens_it(name):
    with h5py.File(FOLDER / f"{name}.h5") as file:
        assert (file.attrs["format_version"], file.attrs["kind"]) == (1, KINDS[name])
        assert ("zones:" in file.attrs["model"]) == (name != "tracer")
        assert [axis[0].name for axis in file["concentration"].dims][-2:] == ["/zone", "/time"]
        assert file["time"].attrs["units"] == "min"
        assert ("salt (g/L)" if name == "tracer" else "drain") in file["zone"].asstr()[...]


@each_file
@pytest.mark.parametrize("engine", ENGINES)
def test_xarray_opens_it_and_its_groups(name, engine):
    path = FOLDER / f"{name}.h5"
    with xarray.open_dataset(path, engine=engine) as data:
        assert data.concentration.dims[-2:] == ("zone", "time")
        assert data.load().equals(stored(name).to_xarray())
    with h5py.File(path) as file:
        groups = {key: set(each) for key, each in file.items() if isinstance(each, h5py.Group)}
    for group, names in groups.items():
        data = xarray.load_dataset(path, engine=engine, group=group)
        assert {*data.variables, *data.dims} == names


def refusal(cli, path):
    with pytest.raises(RtdsimError) as caught:
        rtdsim.read(path)
    shown = cli("show", path)
    assert shown.status == 2
    assert caught.value.cause in " ".join(shown.err.split())
    return str(caught.value)


@pytest.mark.parametrize(("key", "value"), [("format_version", 4), ("kind", "hologram")])
def test_a_newer_result(cli, key, value):
    with h5py.File(path := copy_of("run"), "r+") as file:
        file.attrs[key] = value
    message = refusal(cli, path)
    assert all(words in message for words in ("newer", str(value), "Upgrade"))


def test_a_newer_model(cli):
    text = (FOLDER / "model.yaml").read_text().replace("format: 1", "format: 4\nnovelty: 1")
    Path("new.yaml").write_text(text)
    with pytest.raises(RtdsimError, match="(?s)format '4'.*Upgrade"):
        rtdsim.load("new.yaml")
    with h5py.File(path := copy_of("run"), "r+") as file:
        file.attrs["model"] = text
        del file.attrs["checksums"]
    assert "Upgrade" in refusal(cli, path)


@each_file
def test_additions_are_passed_over(name):
    with h5py.File(path := copy_of(name), "r+") as file:
        file.attrs["operator"] = "night shift"
        file["later/values"] = [1.0]
    assert rtdsim.read(path) == stored(name)


@each_file
@pytest.mark.parametrize("share", [0.01, 0.999])
def test_a_truncated_file(cli, name, share):
    content = (path := copy_of(name)).read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    assert "truncated" in refusal(cli, path)


@each_file
def test_one_wrong_bit_in_a_number(cli, name):
    stored(name).save(path := Path("again.h5"))
    with h5py.File(path) as file:
        place = file["time"].id.get_chunk_info(0).byte_offset + 12
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)
    assert "damaged" in refusal(cli, path)


@pytest.mark.parametrize("text", [b"Q: 2 L/min", b"min*g/L", b"drain"])
def test_one_wrong_letter(cli, text):
    path = copy_of("run")
    path.write_bytes(path.read_bytes().replace(text, text[:3] + b"7" + text[4:]))
    assert "damaged" in refusal(cli, path)


def test_someone_elses_file(cli):
    with h5py.File("other.h5", "w") as file:
        file["time"], file.attrs["format_version"] = TIME, 1
    assert "not a result of rtdsim" in refusal(cli, "other.h5")


def opened_again(result):
    """By xarray, after checking that rtdsim reads it back and that its JSON is the standard kind."""
    result.save("names.h5")
    assert rtdsim.read("names.h5") == result
    first, second = (xarray.load_dataset("names.h5", engine=engine) for engine in ENGINES)
    assert first.equals(second)
    for value in first.attrs.values():
        if isinstance(value, str) and value.startswith(("[", '{"')):
            json.loads(value, parse_constant=pytest.fail)
    return first


def chain_of(names, parameters=()):
    Path("tables").mkdir()
    Path("tables/fé 'd'.csv").write_text("t,c\n0,1\n9,1\n")
    volume = " * ".join(["1", *parameters])
    zones = {name: {"type": "tank", "volume": volume} for name in names}
    zones = {"in": {"type": "inlet", "flow": 1}, **zones, "out/let": {"type": "outlet"}}
    return rtdsim.Model.from_dict(
        {
            "name": " ".join(AWKWARD),
            "parameters": dict.fromkeys(parameters, 1),
            "zones": zones,
            "streams": [" -> ".join(zones)],
            "stimulus": ["pulse", {"type": "table", "file": "tables/fé 'd'.csv"}],
        }
    )


def test_awkward_names_of_zones():
    model = chain_of(AWKWARD)
    assert opened_again(rtdsim.simulate(model, times=TIME)).zone.values.tolist()[1:-1] == AWKWARD
    assert opened_again(rtdsim.distribution(model, TIME)).zone.values.tolist() == ["out/let"]


@pytest.mark.parametrize("kind", ["grid", "table"])
@pytest.mark.parametrize("name", ["time", "zone", "case", "mean", "impulses", "row", "byte_0", "τ", "_x"])
def test_awkward_names_of_parameters(name, kind):
    model, values = chain_of(["time"], [name]), {name: [1, 2, 3]}
    design = values if kind == "grid" else rtdsim.Design.table(model, values)
    data = opened_again(rtdsim.sweep(model, design, TIME, 1, ["in", "time"], ["mean"]))
    assert data[json.loads(data.attrs["design"])["parameters"][name]].values == approx([1, 2, 3])
    assert (data["mean"].values, data.time.values) == (approx([1, 2, 3]), approx(TIME))


@pytest.mark.parametrize("header", ["time", "κ/κ0 'x'"])
def test_awkward_headers_and_figures_that_are_not_finite(header):
    time = np.linspace(0, 30, 61)
    rows = [f"{t},{c}" for t, c in zip(time, two_tanks(time, 2)[0])]
    Path("é.csv").write_text("\n".join([f"t,{header}", *rows]), "utf-8")
    data = opened_again(rtdsim.tracer("é.csv", 2, time=1))
    assert data.zone.values.tolist() == [header]
    assert np.isnan(data.attrs["baffling_factor"])
    ranking = rtdsim.fit("é.csv", "ideal-tank", 2, time=1, free="V,Q", starts=1)
    assert ranking.best.parameters["V"].stderr == math.inf
    assert opened_again(ranking).name.values.tolist() == ["ideal-tank"]


def test_a_header_with_a_nul():
    frame = pandas.DataFrame({"t": TIME, "c\0c": two_tanks(TIME, 1)[0]})
    rtdsim.tracer(frame).save("nul.h5")
    assert xarray.load_dataset("nul.h5").zone.values.tolist() == ["c\ufffdc"]
