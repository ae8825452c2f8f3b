"""Values and results that have groups, labels, nodes and stages."""

import csv
import json
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad

import epigen
from epigen import Model, Table
from epigen.cli.arguments import settings

#: Not in alphabetical order, and one would be a formula in a spreadsheet and an error in mathtext.
LABELS = ["5-9", "10-14", "=a;=$b^$"]
A, B, C = LABELS
GROUPS = Model(f"""
    index i, j in {json.dumps(LABELS)}
    index k in 0..1
    table doses[i](t)
    V[i]' = doses[i]
    x[i]' = sum(M[i, j], j)
    y[i, k]' = 0
    E[i] -> : sigma*E[i] in 2 stages
    total = sum(V[i], i)
    sigma = 0.5; M[i, j] = 0; V[i](0) = 0; x[i](0) = 0; y[i, k](0) = i + 10*k; E[i](0) = 0
""")
RING = Model("""
    index i in ["town", "country"]
    space z in [0, 4] periodic
    u[i]' = -k[i]*u[i]
    mass[i] = integral(u[i], z)
    total = sum(mass[i], i)
    k[1] = 1; k[2] = 2; u[i](0) = 1
""")
#: Two steps of Euler's method multiply each group by these.
DECAY, STEPS = np.array([0.9**2, 0.8**2]), {"times": [0, 0.2], "dt": 0.1, "grid": 4}
PROFILE = np.array([1.0, 2, 3, 4, 1])


def run_groups(parameters=(), initial=None, call=GROUPS.simulate, **options):
    return call([0, 1, 4], {"doses": 0, **dict(parameters)}, initial, "rk4", dt=0.01, **options)


def test_each_group_has_its_own_table():
    ramp, pulse = Table([0.5, 3], [1, 6]), Table([1.25, 1.3, 3.5], [0, 20, 2], "step")
    exact = [quad(np.interp, 0, 4, ([0.5, 3], [1, 6]), points=[0.5, 3])[0], 20 * 2.2 + 2 * 0.5, 3 * 4]
    for doses in ([ramp, pulse, 3], {C: 3, B: pulse, A: ramp}, {2: pulse, 3: 3, 1: ramp}):
        run = run_groups({"doses": doses})
        assert run["V"][-1] == pytest.approx(exact, rel=1e-12)
    assert run.parameters["doses"][:2] == [ramp, pulse]
    assert run_groups({"doses": ramp})["V"][-1] == pytest.approx([exact[0]] * 3, rel=1e-12)
    frame = pd.DataFrame({C: [3, 3], A: [1, 1], B: [2, 2]})
    assert run_groups({"doses": Table([0, 4], frame)})["V"][-1] == pytest.approx([4, 8, 12])
    assert run_groups({"doses": Table([0, 4], [[0, 0, 1], [1, 2, 1]])})["V"][-1] == pytest.approx([2, 4, 4])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"doses": [1, 2]}, "has 3 groups"),
        ({"doses": Table([0], [[1, 2]])}, r"needs \(1, 3\)"),
        ({"doses": {A: 1, B: 1}}, "none for =a"),
        ({"M": pd.Series([1, 2, 3])}, 'No group "0".*by position'),
        ({"M": pd.Series([1, 2, 3, 4], [A, B, C, A])}, "twice"),
        ({"M": {A: [1, 2], B: 0, C: 0}}, r"shape \(3,\)"),
    ],
)
def test_values_that_do_not_fit_the_groups(values, message):
    with pytest.raises(epigen.ArgumentError, match=message):
        run_groups(values)


def test_values_are_matched_by_label():
    matrix = np.arange(9.0).reshape(3, 3)
    frame = pd.DataFrame(matrix, LABELS, LABELS).loc[[C, A, B], [B, C, A]]
    rows = [frame.loc[label] for label in LABELS]
    for M in (frame, frame.stack(), frame.T.to_dict(), frame.stack().to_dict(), rows, xr.DataArray(frame)):
        assert np.array_equal(run_groups({"M": M}).parameters["M"], matrix)
    # An index without labels goes by position.
    y = pd.DataFrame([[5, 6], [1, 2], [3, 4]], [C, A, B], [1, 0])
    assert run_groups(initial={"y": y})["y"][0].tolist() == [[1, 2], [3, 4], [5, 6]]
    runs = run_groups({"M": [frame, 2 * frame]}, {"x": {B: [10, 20], A: 0, C: 0}}, GROUPS.sweep)
    assert runs["x"][:, 1] == pytest.approx(np.array([[3, 22, 21], [6, 44, 42]]))


def test_a_value_for_a_stay_is_that_of_its_first_stage():
    run = run_groups(initial={"E": [10, 0, 20]})
    assert run["E_2"][0].tolist() == [0, 0, 0]
    assert run["E"][-1] == pytest.approx(np.array([10, 0, 20]) * (1 + 4) * np.exp(-4), rel=1e-8)
    with pytest.raises(epigen.ArgumentError, match="either it or"):
        run_groups(initial={"E": 1, "E_2": 1})


def test_a_frame_has_each_value_once():
    runs = run_groups({"doses": [1, 2, 3], "sigma": [1, 2]}, call=GROUPS.sweep)
    frame = runs.to_pandas()
    assert frame.index.names == ["sigma", "t", "i", "k"]
    assert frame.count()[["V", "y", "total"]].tolist() == [2 * 3 * 3, 2 * 3 * 6, 2 * 3]
    assert frame["V"].sum() == frame["total"].sum() == pytest.approx(2 * 6 * (1 + 4))
    assert frame["V"].groupby("i").sum().to_dict() == pytest.approx({A: 10, B: 20, C: 30})
    assert frame.loc[(2, 4, B, 1), "y"] == 12


def test_files_and_figures_keep_labels_as_text(tmp_path):
    run = run_groups({"doses": [Table([0, 4], [0, 1]), 2, 3]}, {"E": 1})
    assert run.labels("y")["i"].tolist() == LABELS and run.labels("y")["k"].tolist() == [0, 1]
    run.save(tmp_path / "run.nc")
    assert xr.load_dataset(tmp_path / "run.nc")["V"].sel(i=C, t=4) == pytest.approx(12)
    run.save(tmp_path / "run.csv")
    with (tmp_path / "run.csv").open() as stream:
        assert next(csv.reader(stream))[:4] == ["t", "V[5-9]", "V[10-14]", "V[=a;'=$b^$]"]
    about = json.loads((tmp_path / "run.csv.json").read_text())
    assert Model(about["model_text"]) == GROUPS
    again = GROUPS.simulate(run.t, scheme="rk4", **about["settings"])
    assert all(np.array_equal(again[name], run[name]) for name in run)
    figure = run.plot("E").figure
    figure.canvas.draw()
    shown = [label.replace("$", r"\$") for label in LABELS]
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == shown
    assert [text.get_text() for text in figure.axes[1].get_yticklabels()] == shown
    assert {"E", "E_1"} & {ax.get_ylabel() for ax in run.plot().figure.axes} == {"E"}
    plt.close("all")


def test_groups_on_the_command_line(tmp_path, command):
    GROUPS.save(model := tmp_path / "groups.epi")
    (doses := tmp_path / "doses.csv").write_text(f"day\t{B}\t{A}\t{C}\n0\t2\t1\t3\n9\t2\t1\t3\n")

    def last(*values):
        settings = [word for value in values for word in ("--set", value)]
        code, out, error = command("simulate", model, "--until", 4, "--scheme", "rk4", "--dt", 0.01, *settings)
        assert code == 0, error
        return {name: float(value) for name, value in list(csv.DictReader(out.splitlines()))[-1].items()}

    row = last(f"doses={doses}", "E=10")
    assert [row["V[5-9]"], row["V[10-14]"], row["E[5-9]"]] == pytest.approx([4, 8, 50 * np.exp(-4)])
    row = last(f"doses[{A}]={doses}:day:{B}:step", f"doses[{B}]=1/2", f"doses[{C}]=0")
    assert [row["V[5-9]"], row["V[10-14]"], row["total"]] == pytest.approx([8, 2, 10])


@pytest.mark.parametrize(
    ("name", "text", "exact"),
    [
        ("N", "group,N\nold,2\nyoung,1", [1, 2]),
        ("N", "old;young\n2;1", [1, 2]),
        ("N", "X2,2\nX1,1", [2, 1]),
        ("C", ",old,young\nyoung,2,1\nold,4,3", [[1, 2], [3, 4]]),
        ("C", ",OLD,Young\nyoung,2,1\nold,4,3", [[1, 2], [3, 4]]),
        ("C", ",old,young\n,a day,a day\nyoung,2,1\nold,4,3", [[1, 2], [3, 4]]),
        ("C", ",V1,V2\nold,4,3\nyoung,2,1", [[1, 2], [3, 4]]),
        ("C", "old,young\n4,3\n2,1", [[1, 2], [3, 4]]),
        ("C", "young,1,2\n05-Sep,3,4", [[1, 2], [3, 4]]),
        ("N", "old,2\nyuong,1", None),
    ],
)
def test_a_file_is_matched_by_its_labels(tmp_path, name, text, exact):
    system = Model("index i, j in ['young', 'old']; x[i]' = N[i] + sum(C[i, j], j)").system
    (path := tmp_path / "values.csv").write_text(text)
    options = Namespace(set=[f"{name}={path}"])
    if exact is None:
        with pytest.raises(epigen.ArgumentError, match='Did you mean "young"'):
            settings(options, system)
    else:
        assert settings(options, system)[name].tolist() == exact


@pytest.mark.parametrize(
    ("value", "start"),
    [
        (2, np.full((2, 5), 2)),
        ([2, 3], np.repeat([[2], [3]], 5, axis=1)),
        (PROFILE, [PROFILE, PROFILE]),
        ([PROFILE, 2 * PROFILE], [PROFILE, 2 * PROFILE]),
        ({"country": PROFILE, "town": 7}, [[7] * 5, PROFILE]),
    ],
)
def test_an_initial_value_over_groups_nodes_or_both(value, start):
    solver = RING.compile("euler")
    run = solver.simulate(initial={"u": value}, **STEPS)
    end = DECAY[:, None] * start
    assert run["u"][-1] == pytest.approx(end)
    assert run["mass"][-1] == pytest.approx(end[:, :-1].sum(axis=1))
    assert run["total"][-1] == pytest.approx(end[:, :-1].sum())
    assert np.array_equal(solver.sweep(run.t, **run.settings)["u"], run["u"])


def test_a_sweep_over_groups_and_nodes(tmp_path):
    solver, scales = RING.compile("euler"), np.array([1.0, 2, 3])
    values = {"parameters": {"k": [[[1, 2]], [[0, 0]]]}, "initial": {"u": scales[:, None] * PROFILE}, **STEPS}
    runs = solver.sweep(**values, threads=2, keep=["u", "total", "final(mass)"])
    factors = np.array([DECAY, [1, 1]])[:, None] * scales[:, None]
    assert runs["u"][:, :, -1] == pytest.approx(factors[..., None] * PROFILE)
    assert runs["final(mass)"] == pytest.approx(10 * factors)
    assert runs.to_xarray()["u"].dims == ("member_0", "member_1", "t", "i", "z")
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(solver.sweep(**values, executor=pool)["u"], runs["u"])
    assert np.array_equal(solver.sweep(runs.t, **runs.settings)["u"], runs["u"])
    runs.save(tmp_path / "runs.csv")
    saved = pd.read_csv(tmp_path / "runs.csv").set_index(["member", "t", "z"])
    assert saved.loc[(2, 0.2), "u[country]"].to_numpy() == pytest.approx(3 * DECAY[1] * PROFILE)
    assert runs.plot().get_ylabel() == "u, all groups"
    assert [line.get_label() for line in solver.simulate(**STEPS).plot().lines] == ["town", "country"]
    plt.close("all")
    with pytest.warns(epigen.EpigenWarning, match=r'initial value of "u\[country\]"'):
        solver.sweep(initial={"u": {"town": 1, "country": [1, np.nan]}}, **STEPS)


def test_states_without_age_beside_groups_with_it():
    solver = Model("""
        index i in 1..5
        age a in [0, inf] for I
        S[i]' = -S[i]
        W' = 0
        I[i]' = 0
        at a = 0: I[i] = W
        S[i](0) = 1; W(0) = 2; I[i](0) = 0
    """).compile("euler")
    options = {"times": [0, 1], "dt": 0.25, "grid": 8}
    runs = solver.sweep(initial={"S": [1, 2, 4, 8, 9], "W": [5, 6]}, keep=["S", "W", "I", "final(S)"], **options)
    assert (runs["S"].shape, runs["W"].shape, runs["I"].shape) == ((2, 2, 5), (2, 2), (2, 2, 5, 9))
    assert runs["final(S)"][1] == pytest.approx(0.75**4 * np.array([1, 2, 4, 8, 9]))
    assert runs["I"][:, -1, 2, 2].tolist() == [5, 6]
    for initial, grid, message in (
        ({"W": np.ones(9)}, 8, "takes no profile"),
        ({"I": [1, 0, 0, 0, 0]}, 8, "same at every age"),
        ({"I": [1, 0, 0, 0, 0]}, 4, "could be that of its groups or of the nodes"),
        ({"I": [1, 0]}, 8, r"\(5,\) for its groups, \(9,\) for the nodes or \(5, 9\) for both"),
    ):
        with pytest.raises(epigen.ArgumentError, match=message):
            solver.simulate(initial=initial, **{**options, "grid": grid})
