"""Models and results in files."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import load

import epigen
from epigen import catalogue


@pytest.mark.parametrize("name", catalogue.models())
def test_a_model_loads_back_equal(name, tmp_path):
    load(name).save(path := tmp_path / "model.epi")
    assert epigen.load(path) == load(name)


def test_equality_sees_every_part():
    base = "x' = -k*x; k = 1; x(0) = 1; every 2: x = 2*x; k < 5"
    others = [base.replace(*pair) for pair in (("-k", "k"), ("k = 1", "k = 2"), ("(0) = 1", "(0) = 3"), ("y 2", "y 3"))]
    assert all(epigen.Model(text) != epigen.Model(base) for text in [*others, base.replace("5", "6")])
    assert epigen.Model(base.replace("x' = -k*x", "x -> : k*x")) == epigen.Model(base)


def test_csv_sits_beside_what_runs_it_again(tmp_path):
    times = [0, 1, 2]
    run = load("sir").simulate(times, {"beta": 0.7}, {"I": 0.2}, "rk4", dt=0.1)
    run.save(tmp_path / "run.csv")
    about = json.loads((tmp_path / "run.csv.json").read_text())
    again = epigen.Model(about["model_text"]).simulate(times, scheme=about["scheme"], **about["settings"])
    assert list(map(float, pd.read_csv(tmp_path / "run.csv", dtype=str)["I"])) == list(again["I"])
    assert (about["epigen_format"], about["epigen_version"]) == (1, epigen.__version__)
    with pytest.raises(epigen.EpigenError, match="exists"):
        run.save(tmp_path / "run.csv")


def test_netcdf_carries_it(tmp_path):
    runs = load("sir").sweep([0, 1], {"beta": [0.4, 0.7]}, scheme="rk4", dt=0.1)
    runs.save(tmp_path / "runs.nc")
    saved = xr.load_dataset(tmp_path / "runs.nc")
    assert np.array_equal(saved["I"].sel(beta=0.7), runs["I"][1])
    assert epigen.Model(saved.attrs["model_text"]) == load("sir")
    assert json.loads(saved.attrs["settings"])["parameters"]["beta"] == [0.4, 0.7]


def test_a_parameter_that_events_change_has_a_course(tmp_path):
    runs = epigen.Model("x' = k; k = 1; x(0) = 0; when t > 1.5: k = 2*k").sweep([0, 1, 2], {"k": [1, 3]})
    assert runs["k"].tolist() == [[1, 1, 2], [3, 3, 6]]
    runs.save(tmp_path / "runs.nc")
    assert xr.load_dataset(tmp_path / "runs.nc")["k(t)"].values.tolist() == runs["k"].tolist()


def test_netcdf_holds_any_name(tmp_path):
    import netCDF4

    text = 'index año in ["niños", "老人"]; niños[año]\' = -β*γ*niños[año]; niños[año](0) = 1; β = 1; γ = 0.25'
    runs = epigen.Model(f"{text}; {'ω' * 150} = 2*β", "modèle").sweep([0, 1], {"β": [1, 2]}, scheme="euler", dt=1)
    with pytest.raises(epigen.ArgumentError, match="Cannot write NetCDF"):
        runs.save(tmp_path / "long.nc")
    assert not list(tmp_path.iterdir())
    runs = epigen.Model(text, "modèle").sweep([0, 1], {"β": [1, 2]}, scheme="euler", dt=1)
    (folder := tmp_path / "años").mkdir()
    runs.save(path := folder / "β#mode=nczarr.nc")
    assert list(folder.iterdir()) == [path]
    with netCDF4.Dataset(path.rename(folder / "β.nc")) as saved:
        assert (saved.data_model, saved.model, saved.getncattr("parameter_γ")) == ("NETCDF4", "modèle", 0.25)
        assert saved["niños"].dimensions == ("β", "t", "año")
        assert saved["niños"][:, 1].tolist() == [[0.75, 0.75], [0.5, 0.5]]
        assert saved["año"][:].tolist() == ["niños", "老人"]


@pytest.mark.parametrize("keep", [None, "peak(I)"])
@pytest.mark.parametrize("values", [{"beta": []}, {"beta": np.ones((0, 1)), "gamma": [1, 2]}], ids=["line", "grid"])
def test_a_sweep_without_members(values, keep, tmp_path):
    runs, name = load("sir").sweep([0, 1], values, keep=keep), keep or "I"
    runs.save(tmp_path / "runs.nc")
    runs.save(tmp_path / "runs.csv")
    assert xr.load_dataset(tmp_path / "runs.nc")[name].shape == runs[name].shape
    assert pd.read_csv(tmp_path / "runs.csv")[name].tolist() == runs.to_pandas()[name].tolist() == []
    with pytest.raises(epigen.ArgumentError, match="no members"):
        runs.plot()
