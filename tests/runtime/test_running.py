"""Arguments, sweeps and results."""

import _thread
import io
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import psutil
import pytest
from conftest import load
from scipy.optimize import brentq

import epigen
from epigen import Model

TIMES = np.linspace(0, 100, 11)
FIXED = {"scheme": "rk4", "dt": 0.25}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"gama": 1}}, 'No parameter "gama". Did you mean "gamma"?'),
        ({"parameters": {"N": 1}}, "is a definition"),
        ({"parameters": {"beta": np.nan}}, "finite"),
        ({"parameters": {"beta": "a lot"}}, "real number"),
        ({"parameters": {"beta": [1, 2]}}, "use sweep"),
        ({"initial": {"beta": 1}}, "is a parameter"),
        ({"times": [1, 0]}, "increasing"),
        ({"times": 10}, "output times"),
        ({"times": range(10**13)}, "GB"),
        ({"scheme": "rk4"}, "give dt"),
        ({"scheme": "rk4", "dt": 0}, "positive"),
        ({**FIXED, "rtol": 1e-3}, "adaptive"),
        ({"rtol": -1}, "rtol"),
        ({"keep": ["top(I)"]}, "peak"),
        ({"steps": 3}, "steps"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(epigen.EpigenError, match=message):
        load("sir").simulate(**{"times": TIMES, **arguments})


def test_values_bounds_and_formulas():
    model = Model("S -> I : k*S; S(0) = 1 - I0; I(0) = 1 - S(0); 0 <= k <= 1")
    with pytest.raises(epigen.EpigenError, match="No value for k, I0"):
        model.simulate([0])
    with pytest.raises(epigen.EpigenError, match="bound k <= 1"):
        model.sweep([0, 1], {"k": [0.5, 2], "I0": 0})
    assert model.simulate([0], {"k": 0, "I0": 0.25})["I"].tolist() == [0.25]
    assert model.sweep([0, 1], {"k": 0}, {"S": [0.5, 1]})["I"].tolist() == [[0.5, 0.5], [0, 0]]


@pytest.mark.parametrize("module", [psutil, None])
def test_an_output_too_large_is_refused_with_its_size(module, monkeypatch):
    monkeypatch.setitem(sys.modules, "psutil", module)
    unknown = module is None and sys.platform == "win32"
    with pytest.raises(epigen.EpigenError, match="more memory than is free" if unknown else r"needs 32,0\d\d.\d GB"):
        load("sir").sweep(np.arange(1e6), {"beta": np.ones(10**6)})


@pytest.mark.parametrize("options", [FIXED, {}, {"scheme": "dop853"}])
def test_members_depend_on_nothing_but_their_values(options):
    model, betas, gammas = load("sir"), np.linspace(0.2, 2, 37)[:, None], np.array([0.05, 0.1, 0.2])
    whole = model.sweep(TIMES, {"beta": betas, "gamma": gammas}, threads=1, **options)
    assert whole["I"].shape == (37, 3, 11)
    shuffled = model.sweep(TIMES, {"beta": betas[::-1], "gamma": gammas}, threads=3, **options)
    assert np.array_equal(shuffled["I"][::-1], whole["I"])
    assert np.array_equal(shuffled.evaluations[::-1], whole.evaluations)
    values = {"beta": betas[20, 0], "gamma": 0.2}
    assert np.array_equal(model.sweep(TIMES, values, **options)["I"], whole["I"][20, 2])
    assert model.simulate(TIMES, values, **options)["I"] == pytest.approx(whole["I"][20, 2], rel=1e-9)


def test_a_sweep_over_dt_and_an_empty_one():
    steps = np.array([1, 0.5, 0.3, 0.125])
    result = Model("x' = -x; x(0) = 1").sweep([0, 1], scheme="euler", dt=steps)
    assert result["x"][:, -1] == pytest.approx([0, 0.25, 0.7**3 * 0.9, 0.875**8])
    assert load("sir").sweep(TIMES, {"beta": []})["I"].shape == (0, 11)


@pytest.mark.parametrize("options", [{}, {"scheme": "dopri5"}, {"scheme": "rk4", "dt": 1e-3}])
def test_blow_up(options):
    model = Model("y' = y^2; y(0) = 1")
    with pytest.raises(epigen.SimulationError, match=r"t = (1\b|0\.9999)") as caught:
        model.simulate([0, 2], **options)
    assert '"y"' in str(caught.value)
    with pytest.warns(epigen.EpigenWarning, match="2 of 4 members failed"):
        result = model.sweep([0, 0.5, 2], initial={"y": [0.1, 1, np.nan, 0.25]}, **options)
    assert result.failed.tolist() == [False, True, True, False]
    assert list(result.errors) == [(1,), (2,)]
    np.testing.assert_allclose(
        result["y"], [[0.1, 2 / 19, 1 / 8], [1, 2, np.nan], [np.nan] * 3, [0.25, 2 / 7, 0.5]], rtol=1e-7
    )


@pytest.mark.parametrize("options", [{}, FIXED, {"scheme": "mpe", "dt": 1}])
def test_zero_over_zero_names_the_expression(options):
    with pytest.raises(epigen.SimulationError, match=r"beta\*S\*I/N is not a finite number at t = 0"):
        load("sir").simulate(TIMES, initial={"S": 0, "I": 0}, **options)


@pytest.mark.parametrize(
    ("options", "rel"), [({}, 1e-8), ({"scheme": "dop853"}, 1e-7), ({"scheme": "rk4", "dt": 0.01}, 1e-3)]
)
def test_peaks_and_final_sizes(options, rel):
    betas, S0 = np.linspace(0.15, 1, 50), 0.999
    result = load("sir").sweep([0, 2000], {"beta": betas}, keep=["peak(I)", "final(S)", "R"], **options)
    rho = 0.1 / betas
    assert result["peak(I)"] == pytest.approx(1 - rho + rho * np.log(rho / S0), rel=rel)
    sizes = [brentq(lambda s: np.log(s / S0) + (1 - s) / r, 1e-9, r, xtol=1e-18) for r in rho]
    assert result["final(S)"] == pytest.approx(sizes, rel=1e-6)
    at_peak = load("sir").simulate([0, result["peak_time(I)"][7]], {"beta": betas[7]})
    assert at_peak["S"][-1] == pytest.approx(rho[7], rel=100 * rel)
    assert result["R"].shape == (50, 2)
    with pytest.raises(KeyError, match="not kept"):
        result["I"]


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_and_the_progress_bar(threads, monkeypatch, ctrl_c):
    solver, terminal = load("sir").compile("rk4"), io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    before = threading.active_count()
    timer = threading.Timer(1.0, _thread.interrupt_main)
    start = time.monotonic()
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        solver.sweep([0, 1e6], {"beta": np.ones(64)}, dt=1e-6, threads=threads)
    timer.join()
    assert time.monotonic() - start < 20
    assert threading.active_count() == before
    assert "sir [" in terminal.getvalue()


def test_a_run_needs_no_tqdm(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    monkeypatch.setattr("epigen.runtime.execution.progress.DELAY", 0)
    with ThreadPoolExecutor(1) as pool:
        result = load("sir").sweep(TIMES, {"beta": [0, 0]}, executor=pool, progress=True, **FIXED)
    assert result["S"][:, -1].tolist() == [0.999, 0.999] and capsys.readouterr().err == ""


def test_pandas_and_xarray():
    run = load("sir").simulate(TIMES)
    frame = run.to_pandas()
    assert (frame.index.name, list(frame)) == ("t", ["S", "I", "R", "N"])
    assert frame["N"].to_numpy() == pytest.approx(1)
    sweep = load("sir").sweep(TIMES, {"beta": np.array([0.3, 0.5])[:, None], "gamma": [0.1, 0.2, 0.3]})
    assert sweep.to_xarray()["I"].dims == ("beta", "gamma", "t")
    assert sweep.to_xarray()["I"].sel(beta=0.3, gamma=0.1).values == pytest.approx(run["I"])
    assert sweep.to_pandas().loc[(0.3, 0.1)]["I"].to_numpy() == pytest.approx(run["I"])
    paired = load("sir").sweep(TIMES, {"beta": [0.3, 0.5]}, {"I": [0.1, 0.2]}, keep="peak(I)")
    assert paired.to_xarray()["peak(I)"].dims == ("member",)
    assert paired.to_pandas().index.names == ["beta", "I(0)"]


def test_plots():
    run = load("sirc").simulate(np.linspace(0, 5, 200))
    panels = run.plot().figure.axes
    assert [[line.get_label() for line in ax.lines] for ax in panels] == [["S", "R", "C"], ["I"]]
    assert np.array_equal(panels[1].lines[0].get_ydata(), run["I"])
    betas = np.linspace(0.2, 1, 5)
    assert len(load("sir").sweep(TIMES, {"beta": betas}).plot("I").lines) == 5
    assert load("sir").sweep(TIMES, {"beta": betas}, keep="peak(I)").plot("peak(I)").get_xlabel() == "beta"
    assert load("sir").sweep(TIMES, {"beta": betas, "gamma": betas / 3}).plot("I").lines[0].get_label() == "median I"
    plt.close("all")


def test_a_repeated_call_sees_every_change_in_its_arguments():
    solver = Model("x' = -k*x; k = 1; x(0) = 1; twice = 2*x").compile()
    times, values, start, keep = np.array([0.0, 1.0]), {"k": 2.0}, {"x": 3.0}, ["x"]

    def end(**options):
        run = solver.simulate(times, values, start, keep=keep, **options)
        run.t[:] = np.nan
        return run[keep[0]][-1]

    assert [end(), end()] == pytest.approx([3 * np.exp(-2)] * 2)
    for change, expected in (
        (lambda: values.update(k=np.float64(0.5)), 3 * np.exp(-0.5)),
        (lambda: start.update(x=1), np.exp(-0.5)),
        (lambda: times.put(1, 4), np.exp(-2)),
        (lambda: keep.insert(0, "twice"), 2 * np.exp(-2)),
        (values.clear, 2 * np.exp(-4)),
        (lambda: start.update(x=2.0), 4 * np.exp(-4)),
    ):
        change()
        assert [end(), end()] == pytest.approx([expected] * 2)
    assert end(dt=1) == pytest.approx(4 * np.exp(-4))
    with pytest.raises(epigen.ArgumentError, match="dt"):
        end(dt=True)
    start["x"] = np.nan
    with pytest.raises(epigen.ArgumentError, match="finite"):
        end(dt=1)
