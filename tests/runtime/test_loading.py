"""Saved results load back as they were, and frames and files keep dates and scenarios."""

import csv
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import epigen
from epigen import Model, Result, Table

pytestmark = pytest.mark.filterwarnings("ignore::epigen.EpigenWarning")

#: Euler's steps of 1 multiply x by 1 - k, so every value is known.
PLAIN = Model("table b(t); x' = b(t) - k*x; y' = 0; value = 2*x; k = 0.5; x(0) = 8; y(0) = 2*k; when t > 9: k = 0")
LABELS = ["=a, b", "c]; -d", "NA"]
GROUPS = Model(f"""
    index i in {json.dumps(LABELS)}; index n in 0..1; table v[i](t)
    E[i] -> I[i] : s[i]*E[i] in 2 stages; x[i, n]' = v[i](t) - c*x[i, n]; date = sum(I[i], i)
    s[i] = 0.25; c = 0.5; E[i](0) = 1; I[i](0) = 0; x[i, n](0) = n
""")
SPACE = Model("space z in [0, L] periodic; u' = diff(u, z, 2)/100; all = integral(u, z); L = 1; u(0) = z*(1 - z)")
AGE = Model("age a in [0, A] for I; S -> I : S*integral(I, a); A = 4; S(0) = 1; I(0) = 0.1")
CHAIN = Model("S -> I : beta*S*I/10; I -> : I; beta = 2; S(0) = 9; I(0) = 1")
T, DATES = [0, 1, 2], pd.date_range("2020-02-28", periods=3)
RAMP = Table(DATES[1:], [0, 1])
EULER, DRAWS = {"scheme": "euler", "dt": 1}, {"scheme": "gillespie", "seed": 2**100}
NAMES = ["z", "=1+1", 'a,"b"\n@c', "007", ""]

#: The model, the times and the other arguments of a sweep.
CASES = {
    "one": (PLAIN, [0, 5, 5, 12], {"parameters": {"b": Table([0, 1], [0, 1], "step")}, **EULER}),
    "failed": (PLAIN, [0, 12], {"parameters": {"b": 0, "k": [[0.5], [np.nan]]}, "initial": {"y": [1, 2, 3]}, **EULER}),
    "steps": (PLAIN, T, {"parameters": {"b": 0}, "scheme": "euler", "dt": [[0.5]], "keep": ["peak(x)"]}),
    "empty": (PLAIN, T, {"parameters": {"b": 0, "k": np.ones((0, 1))}, "initial": {"x": [1, 2]}, **EULER}),
    "nothing": (PLAIN, T, {"parameters": {"b": 0}, "keep": [], **EULER}),
    "hours": (PLAIN, ["2020-03-01T06:00", "2020-03-02T07:00:01.5"], {"parameters": {"b": RAMP}, **EULER}),
    "names": (PLAIN, DATES, {"parameters": {"b": 0}, "scenarios": {name: {} for name in NAMES}, **EULER}),
    "scenarios": (PLAIN, DATES, {"parameters": {"b": 0, "k": [0.5, 0.25]}, **EULER,
                                 "scenarios": {"none": {}, "ramp": {"b": RAMP, "y": 7, "k": [1, 0]}}}),
    "lone": (PLAIN, T, {"parameters": {"b": 0, "k": [0.5]}, "scenarios": {"a": {}, "b": {"k": 1}}, **EULER}),
    "groups": (GROUPS, DATES, {"parameters": {"v": [RAMP, 1, 2], "s": np.eye(3)[:2] / 4, "c": [[0.5], [1]]}, **EULER,
                               "keep": ["x", "date", "E", "peak(x)"]}),
    "tables": (GROUPS, DATES, {"parameters": {"v": 0}, **EULER,
                               "scenarios": {"a": {}, "b": {"v": [RAMP, 1, 2], "E": 2}}}),
    "profiles": (SPACE, T, {"initial": {"u": [[1, 2, 3, 1], [0, 1, 0, 0]]}, "grid": 3, **EULER}),
    "formula": (SPACE, T, {"scenarios": {"own": {}, "flat": {"u": 1}}, "grid": 3, **EULER}),
    "total": (SPACE, T, {"parameters": {"L": [1, 2]}, "keep": "all", "grid": 3, **EULER}),
    "ages": (AGE, T, {"scenarios": {"a": {}, "b": {"A": 2}}, "grid": 4, "keep": "S"}),
    "runs": (CHAIN, DATES, {"parameters": {"beta": [1, 2]}, "runs": 3, "keep": ["I", "peak(I)"], **DRAWS}),
    "draws": (CHAIN, T, {"scenarios": {"a": {}, "b": {"beta": 5}}, "runs": 3, **DRAWS}),
}  # fmt: skip


def run(case):
    model, times, arguments = CASES[case]
    return model.sweep(times, **arguments)


def comparable(value):
    if isinstance(value, Table):
        return [value.x, value.y, value.kind, value.origin]
    if isinstance(value, dict):
        return [(key, comparable(part)) for key, part in value.items()]
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind == "O"):
        return [np.shape(value), *map(comparable, value)]
    return [np.shape(value), value]


def assert_same(a, b):
    assert a.keys() == b.keys() and all(a[name].tobytes() == b[name].tobytes() for name in a if not a.failed.any())
    names = "t dates shape series summaries grid varied parameters settings steps failed negative"
    for name in names.split():
        np.testing.assert_equal(comparable(getattr(a, name)), comparable(getattr(b, name)), name)
    for name in "scheme scenarios states seed runs events errors".split():
        assert getattr(a, name) == getattr(b, name)


@pytest.mark.parametrize("suffix", ["csv", "nc"])
@pytest.mark.parametrize("case", CASES)
def test_a_result_loads_back_as_it_was(case, suffix, tmp_path, monkeypatch):
    (result := run(case)).save(first := tmp_path / f"first.{suffix}")
    monkeypatch.setattr("epigen.runtime.solver.drive", None)
    loaded = pickle.loads(pickle.dumps(Result.load(first)))
    assert_same(loaded, result)
    assert type(loaded) is Result and repr(loaded) == repr(result)
    assert loaded.to_xarray().identical(result.to_xarray())
    for long in (False, True):
        pd.testing.assert_frame_equal(loaded.to_pandas(long), result.to_pandas(long), check_exact=True)
    loaded.save(tmp_path / f"second.{suffix}")
    for path in tmp_path.glob("first.csv*"):
        assert path.read_bytes() == path.with_name(path.name.replace("first", "second")).read_bytes()


@pytest.mark.parametrize("case", CASES)
def test_the_settings_repeat_a_sweep_and_each_of_its_scenarios(case):
    whole = run(case)
    for result in (whole, *map(whole.scenario, whole.scenarios)):
        times = result.t if result.dates is None else result.dates
        again = CASES[case][0].sweep(times, scheme=result.scheme, **result.settings)
        np.testing.assert_equal(
            comparable(again.series | again.summaries), comparable(result.series | result.summaries)
        )


@pytest.mark.parametrize("case", CASES)
def test_the_long_form_has_each_value_once(case):
    result = run(case)
    frame = result.to_pandas(long=True)
    assert list(frame)[-2:] == ["variable", "value"] and frame.columns.is_unique
    for name in result:
        np.testing.assert_equal(frame["value"][frame["variable"] == name].to_numpy(), result[name].ravel())
    assert case == "one" or not frame.drop(columns="value").duplicated().any()


def test_the_long_form_names_each_value():
    frame = run("groups").to_pandas(long=True)
    assert list(frame) == ["c", "member", "t", "date_", "i", "n", "variable", "value"]
    row = frame.query("variable == 'x' and c == 0.5 and member == 1 and t == 1 and i == 'NA' and n == 1")
    assert (row["value"].item(), row["date_"].item(), frame["n"].dtype) == (1 + 2 - 0.5, DATES[1], "Int64")
    assert frame[frame["variable"] == "peak(x)"]["t"].isna().all()
    lengths = SPACE.sweep(T, {"L": [1, 2]}, grid=2, keep="u", **EULER).to_pandas(long=True)
    assert lengths.query("t == 0")[["L", "z"]].values.tolist() == [[1, 0], [1, 0.5], [1, 1], [2, 0], [2, 1], [2, 2]]
    clash = Model("x' = -value*x; x(0) = 1").sweep([0], {"value": [3]}, **EULER).to_pandas(long=True)
    assert clash.to_dict("records") == [{"value": 3, "t": 0, "variable": "x", "value_": 1}]


def test_dates_stay_in_frames_and_files(tmp_path):
    result = PLAIN.simulate(DATES, {"b": 0}, **EULER)
    assert result.t.tolist() == T and (result.dates == DATES).all() and run("one").dates is None
    assert result.to_pandas().loc["2020-02-29", "x"] == 4 and result.to_pandas().index.name == "date"
    assert result.to_xarray()["date"].dims == ("t",) and "from 2020-02-28 to 2020-03-01" in repr(result)
    result.save(tmp_path / "run.csv")
    result.save(tmp_path / "run.nc")
    assert (tmp_path / "run.csv").read_text().split("\n")[3].startswith("2.0,2020-03-01,2.0,")
    assert (xr.load_dataset(tmp_path / "run.nc")["date"] == DATES).all()


def test_scenarios_are_named_in_frames():
    result = run("scenarios")
    assert result.scenarios == ("none", "ramp") and result.scenario("none")["x"].tolist() == [[8, 4, 2], [8, 6, 4.5]]
    assert (
        result.scenario("ramp").parameters["k"].tolist() == [1, 0] and result.scenario("ramp").parameters["b"](2) == 1
    )
    assert result.parameters["b"].shape == (2, 1) and run("tables").parameters["v"][1, 2](0) == 2
    assert result.to_pandas().loc[("none", 0.25, DATES[2]), "x"].item() == 4.5
    assert result.to_xarray()["y"].sel(scenario="ramp").values.tolist() == [[7] * 3] * 2
    assert run("draws").to_pandas().index.names == ["scenario", "run", "t"]
    with pytest.raises(epigen.ArgumentError, match="ramp"):
        result.scenario("rump")
    with pytest.raises(epigen.ArgumentError, match="no scenarios"):
        run("one").scenario("none")


def test_no_scenario_is_a_formula_in_csv(tmp_path):
    run("names").save(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(newline="") as stream:
        assert [row[0] for row in csv.reader(stream)][1::3] == ["z", "'=1+1", 'a,"b"\n\'@c', "007", ""]


@settings(max_examples=25)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4), st.text(max_size=8))
def test_any_number_and_any_name_come_back_from_csv(tmp_path_factory, numbers, name):
    path = tmp_path_factory.mktemp("any") / "runs.csv"
    PLAIN.sweep([0], {"b": 0}, {"y": numbers}, scenarios={name: {}}, **EULER).save(path)
    loaded = Result.load(path)
    assert loaded["y"].tobytes() == np.array(numbers).tobytes() and loaded.scenarios == (name,)


def resaved(path, separator, decimal=".", **options):
    with path.open(newline="", encoding="utf-8") as stream:
        header, *rows = csv.reader(stream)
    with path.open("w", newline="", **options) as stream:
        csv.writer(stream, delimiter=separator).writerows(
            [header, *([cell.removesuffix(".0").replace(".", decimal) for cell in row] for row in rows)]
        )


@pytest.mark.parametrize("case", ["failed", "groups", "scenarios", "runs"])
@pytest.mark.parametrize(("separator", "decimal", "encoding"), [(";", ",", "utf-8-sig"), ("\t", ".", "utf-16")])
def test_a_spreadsheet_may_save_csv_again(case, separator, decimal, encoding, tmp_path):
    (result := run(case)).save(path := tmp_path / "runs.csv")
    resaved(path, separator, decimal, encoding=encoding)
    assert_same(Result.load(path), result)


def test_a_file_that_is_cut_anywhere_is_refused(tmp_path):
    for name, ends in (("runs.csv", range(0, 999, 3)), ("runs.csv.json", [0, 100]), ("runs.nc", [0, 5, 2000, 9000])):
        run("failed").save(saved := tmp_path / name.removesuffix(".json"), force=True)
        whole = (tmp_path / name).read_bytes()
        for end in (end for end in ends if end < len(whole) - 1):
            (tmp_path / name).write_bytes(whole[:end])
            with pytest.raises(epigen.ArgumentError, match="runs"):
                Result.load(saved)


def test_files_that_are_no_results(tmp_path):
    run("one").save(path := tmp_path / "run.csv")
    about = json.loads((beside := tmp_path / "run.csv.json").read_text())
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc")
    (tmp_path / "alone.csv").write_text("t,x\n0,1\n")
    for name, message in (
        ("other.nc", "not written by"), ("alone.csv", r"alone\.csv\.json is missing"), ("none.csv", "Cannot read"),
        ("run.csv.json", "Load the CSV"), (".", "no file"),
    ):  # fmt: skip
        with pytest.raises(epigen.ArgumentError, match=message):
            Result.load(tmp_path / name)
    for changed, message in (
        ({"epigen_format": 2}, "has format 2"),
        ({"names": 1}, "damaged"),
        ({"digest": ""}, "edited"),
    ):
        beside.write_text(json.dumps(about | changed))
        with pytest.raises(epigen.ArgumentError, match=message):
            Result.load(path)
