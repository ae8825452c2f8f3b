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
