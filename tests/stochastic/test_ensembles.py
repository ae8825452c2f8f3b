"""Seeds, runs and what is made of them."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray
from dask.distributed import Client, LocalCluster

import epigen
from epigen import ArgumentError

TEXT = """
    S -> I : beta*(1 + cos(t)/2)*S*I/N; I -> R : gamma*I; -> I : 0.01
    N = S + I + R; beta = 0.5; gamma = 0.1; S(0) = 2000; I(0) = 3; R(0) = 0
    when I > 300: beta = beta/2
"""
MODEL, TIMES = epigen.Model(TEXT), np.linspace(0, 100, 11)
SCHEMES = {"gillespie": {}, "binomial": {"dt": 0.5}, "langevin": {"dt": 0.5}}


def sweep(scheme="gillespie", parameters=None, times=TIMES, **options):
    return MODEL.sweep(times, parameters, scheme=scheme, **{"seed": 7, "runs": 100, **SCHEMES[scheme], **options})


def uniforms(seed, index, count):
    """Return the first numbers of xoshiro256+, as its paper has it, from a state that numpy's Philox gives."""
    counter = sum(k << 64 * place for place, k in enumerate(reversed(index)))
    s = np.random.Philox(counter=(counter - 1) % 2**256, key=seed).random_raw(4).tolist()
    found = []
    for _ in range(count):
        found.append((((s[0] + s[3]) % 2**64 >> 12) + 0.5) / 2**52)
        shifted = (s[1] << 17) % 2**64
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = (s[3] << 45 | s[3] >> 19) % 2**64
    return np.array(found)


@pytest.mark.parametrize("seed", [0, 1, 2**128 - 1])
def test_the_generator_is_the_one_cited(seed):
    model, options = epigen.Model("X -> : k; X(0) = 40; when X < 1: k = 0"), {"scheme": "gillespie", "seed": seed}
    result = model.sweep([0, 999], {"k": np.ones((2, 3))}, runs=5, keep="extinction_time(X)", **options)
    for index in np.ndindex(result.shape):
        expected = -np.log(uniforms(seed, index, 80)[::2]).sum()
        assert result["extinction_time(X)"][index] == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_path_depends_on_the_seed_and_its_index_alone(scheme):
    whole = sweep(scheme, {"beta": [0.5, 0.3]}, threads=1)
    with ThreadPoolExecutor(2) as pool:
        others = [sweep(scheme, {"beta": [0.5, 0.3]}, **o) for o in ({"threads": 3}, {"executor": pool})]
    assert all((other["I"] == whole["I"]).all() and other.events == whole.events for other in others)
    assert (sweep(scheme, {"beta": [5, 0.3, 0]}, runs=7, keep=["I", "peak(S)"])["I"][1] == whole["I"][1, :7]).all()
    assert (sweep(scheme, runs=33)["I"] == whole["I"][0, :33]).all()
    one = MODEL.simulate(TIMES, scheme=scheme, seed=7, **SCHEMES[scheme])
    assert one["I"] == pytest.approx(whole["I"][0, 0], rel=1e-9)
    assert len(np.unique(whole["S"], axis=1)[0]) > 90 and (sweep(scheme, seed=8)["I"] != whole["I"][0]).any()


def test_an_exact_path_does_not_depend_on_the_output_times():
    assert (sweep(times=np.linspace(0, 50, 501))["I"][:, ::100] == sweep()["I"][:, :6]).all()


def test_summaries_are_those_of_the_whole_path():
    result = sweep(times=np.linspace(0, 100, 20_001), keep=["I", "peak(I)"])
    assert (result["peak(I)"] >= result["I"].max(axis=1)).all()
    assert result["peak(I)"] == pytest.approx(result["I"].max(axis=1), abs=2)
    assert (result["final(I)"] == result["I"][:, -1]).all()
    assert (np.isfinite(result["extinction_time(I)"]) == (result["final(I)"] == 0)).all()


def test_a_seed_that_is_drawn_is_recorded():
    first, second = (MODEL.simulate(TIMES, scheme="gillespie") for _ in range(2))
    assert first.seed != second.seed and f"seed {first.seed}" in repr(first)
    assert (MODEL.simulate(TIMES, scheme="gillespie", **first.settings)["I"] == first["I"]).all()


def test_a_million_runs():
    model = epigen.Model("-> I : 2*I if I < 20 else 0; I -> : I if I < 20 else 0; I(0) = 1")
    result = model.sweep([0, 999], scheme="gillespie", runs=10**6, seed=1, keep="extinction_time(I)")
    assert np.isfinite(result["extinction_time(I)"]).mean() == pytest.approx(0.5, abs=0.002)


def test_dask_and_pickles():
    solver = pickle.loads(pickle.dumps(MODEL.compile("gillespie")))
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster, Client(cluster) as client:
        assert (solver.sweep(TIMES, runs=100, seed=7, executor=client)["I"] == sweep()["I"]).all()


def test_frames_and_files(tmp_path):
    result = sweep(parameters={"beta": [0.5, 0.3]}, runs=3, seed=None)
    assert result.to_pandas().loc[(0.3, 2, 50.0), "I"] == result["I"][1, 2, 5]
    result.save(tmp_path / "runs.nc")
    with xarray.open_dataset(tmp_path / "runs.nc") as saved:
        assert saved["I"].dims == ("beta", "run", "t") and (saved["I"].to_numpy() == result["I"]).all()
    result.save(tmp_path / "runs.csv")
    rows = np.genfromtxt(tmp_path / "runs.csv", delimiter=",", names=True)
    assert rows["run"][::11].tolist() == [0, 1, 2, 0, 1, 2] and (rows["I"] == result["I"].ravel()).all()
    made = json.loads((tmp_path / "runs.csv.json").read_text())
    again = epigen.Model(made["model_text"]).sweep(TIMES, scheme=made["scheme"], **made["settings"])
    assert (again["I"] == result["I"]).all()


def test_the_plot_has_the_median_with_bands_and_a_few_paths():
    result = sweep(keep=["I", "peak(I)"])
    ax = result.plot("I")
    assert (ax.lines[0].get_ydata() == np.median(result["I"], axis=0)).all()
    assert len(ax.collections) == 2 and (ax.lines[-1].get_ydata() == result["I"][4]).all()
    assert sum(bar.get_height() for bar in result.plot("peak(I)").patches) == 100
    plt.close("all")


def test_the_command(command, tmp_path):
    (tmp_path / "m.epi").write_text(TEXT)
    arguments = ("simulate", tmp_path / "m.epi", "--scheme", "gillespie", "--until", 100, "--points", 11, "--runs", 100)
    code, out, _ = command(*arguments, "--seed", 7)
    assert code == 0 and (np.genfromtxt(out.splitlines(), delimiter=",", names=True)["I"] == sweep()["I"].ravel()).all()
    assert "The seed is" in command(*arguments)[2]
    code, out, _ = command(*arguments, "--keep", "peak(I)", "--plot", tmp_path / "runs.png")
    assert code == 0 and "100 runs by gillespie, with the seed" in out and "peak(I): median" in out


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        ("sweep", {"scheme": "gillespie", "dt": 1}, "takes no dt"),
        ("sweep", {"scheme": "gillespie", "rtol": 1e-3}, "no error to control"),
        ("sweep", {"scheme": "binomial"}, "give dt"),
        ("sweep", {"scheme": "gillespie", "seed": -1}, "seed must be"),
        ("sweep", {"scheme": "gillespie", "seed": 1.5}, "seed must be"),
        ("sweep", {"scheme": "gillespie", "runs": 2.5}, "runs must be"),
        ("sweep", {"scheme": "gillespie", "runs": 10**12}, "GB"),
        ("simulate", {"scheme": "gillespie", "runs": 2}, "option of sweep"),
        ("sweep", {"scheme": "euler", "dt": 1, "runs": 2}, "runs is for the stochastic schemes"),
        ("simulate", {"scheme": "euler", "dt": 1, "seed": 2}, "seed is for the stochastic schemes"),
        ("simulate", {"scheme": "euler", "dt": 1, "keep": "extinction_time(I)"}, "only by a stochastic scheme"),
    ],
)
def test_wrong_options(call, options, message):
    with pytest.raises(ArgumentError, match=message):
        getattr(MODEL, call)(TIMES, **options)
