"""What the figures of results show."""

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import epigen
from epigen import Model

#: Euler's steps of 1 halve x, and add k to each y.
PLAIN = Model("x' = -x/2; y' = k; k = 1; x(0) = 8; y(0) = 0; when t > 1.5: y = 0")
GROUPS = Model("""
    index i in ["young", "old"]; index k in 1..3
    S[i, k] -> I[i, k] : S[i, k]/2; S[i, k](0) = 4*i*k; I[i, k](0) = 0
""")
CHAIN = Model("S -> I : beta*S*I/10; I -> : I; beta = 2; S(0) = 9; I(0) = 1")
T, DATES = [0, 1, 2], pd.date_range("2020-02-28", periods=3)
EULER, DRAWS = {"scheme": "euler", "dt": 1}, {"scheme": "gillespie", "seed": 1, "runs": 20}


@pytest.fixture(autouse=True)
def closing():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def curves(ax):
    return {line.get_label(): line.get_ydata().tolist() for line in ax.lines if line.get_label()[0] != "_"}


def points(ax):
    return [line for line in ax.lines if line.get_marker() == "o"]


@pytest.mark.parametrize("labels", [("baseline", "_lock$down$"), (None, None)])
@pytest.mark.parametrize(
    "make",
    [lambda: PLAIN.simulate(T, **EULER), lambda: PLAIN.sweep(T, {"k": [1, 2, 3]}, **EULER),
     lambda: CHAIN.sweep(T, **DRAWS)],
    ids=["run", "sweep", "stochastic"],
)  # fmt: skip
def test_overlaid_results_have_their_own_colours_and_names(make, labels):
    result = make()
    ax = result.plot(name := result.states[1], label=labels[0])
    assert result.plot(name, ax=ax, label=labels[1]) is ax
    named = [line for line in ax.lines if line.get_label() in legend(ax) and line.get_label() != "single runs"]
    assert len({to_hex(line.get_color()) for line in named}) == len({line.get_label() for line in named}) == 2
    assert labels[0] is None or legend(ax) == ["baseline", r" _lock\$down\$"]


def test_a_model_with_groups_shows_its_epidemic_curves_first():
    ax = GROUPS.simulate(T, **EULER).plot()
    assert ax is ax.figure.axes[0] and ax.get_xlabel() == "time"
    assert curves(ax) == {"S": [72, 36, 18], "I": [0, 36, 54]}
    assert curves(ax.figure.axes[1])["old, k = 3"] == [24, 12, 6]
    swept = GROUPS.sweep(T, scheme="euler", dt=[1, 1]).plot()
    assert swept.lines[0].get_ydata().tolist() == [72, 36, 18]


def test_sums_over_indices():
    run = GROUPS.simulate(T, keep=["S", "peak(S)"], **EULER)
    assert len(curves(run.plot("S"))) == 6
    for ax in (run.plot("S", sum="k"), run.plot("sum(S[a, b], b)")):
        assert curves(ax) == {"young": [24, 12, 6], "old": [48, 24, 12]}
    for ax in (run.plot("S", sum=True), run.plot("S", sum=["k", "i"]), run.plot("sum(sum(S[i, k], i), k)")):
        assert list(curves(ax).values()) == [[72, 36, 18]]
    for name, summed, message in (
        ("S", "j", "Choose from i, k"), ("peak(S)", True, "not that of their total"), ("sum(S[i], i)", None, "no sum"),
        ("sum(2*S[i, k], i)", None, "2\\*S"), ("sum(S[i, i], i)", None, "no sum"),
    ):  # fmt: skip
        with pytest.raises(epigen.ArgumentError, match=message):
            run.plot(name, sum=summed)


def test_data_are_points_in_the_colour_of_their_curve(tmp_path):
    run, data = PLAIN.simulate(T, **EULER), pd.DataFrame({"when": [0, 2], "y": [None, 5], "bed": [7, 3]})
    data.to_csv(tmp_path / "data.csv", index=False)
    for source in (data, data.to_dict("list"), tmp_path / "data.csv"):
        ax = run.plot(data=source, time="when", columns={"x": "bed"})
        drawn = {line.get_color(): line.get_xydata().tolist() for line in points(ax)}
        assert drawn == {ax.lines[0].get_color(): [[0, 7], [2, 3]], ax.lines[1].get_color(): [[2, 5]]}
    assert legend(run.plot("x", data=data[["when", "bed"]], time="when")) == ["x", "bed (data)"]


def test_data_by_group_go_to_their_groups_and_their_sum():
    run = GROUPS.simulate(T, **EULER)
    long = {"t": [1, 1], "i": ["old", "young"], "S": [20, 10]}
    assert [line.get_ydata().tolist() for line in points(run.plot("S", sum="k", data=long))] == [[10], [20]]
    total, groups, _ = run.plot(data={"t": [1], "S": np.ones((1, 2, 3))}).figure.axes
    assert [[line.get_ydata()[0] for line in points(ax)] for ax in (total, groups)] == [[6], [1] * 6]
    assert [len(points(ax)) for ax in run.plot(data={"t": [1], "S": [30]}).figure.axes] == [1, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": {"t": [0], "a": [1]}}, "No column"),
        ({"data": {"t": [0], "a": [1]}, "columns": {"z": "a"}}, 'No curve "z"'),
        ({"data": {"t": [0], "a": [1]}, "columns": {"x": "b"}}, '"b"'),
        ({"data": {"date": DATES, "x": T}}, "over dates"),
        ({"time": "t"}, "data="),
    ],
)
def test_data_that_fit_no_curve(arguments, message):
    with pytest.raises(epigen.ArgumentError, match=message):
        PLAIN.simulate(T, **EULER).plot(**arguments)
    assert not plt.get_fignums()


def test_dates_are_on_the_axis():
    run = PLAIN.simulate(DATES, keep=["x", "peak(y)"], **EULER)
    ax = run.plot("x", data={"day": [1], "x": [4]})
    start = (DATES[0] - pd.Timestamp(matplotlib.dates.get_epoch())).days
    assert [line.get_xydata()[0, 0] - start for line in ax.lines] == [0, 1.5, 1]
    assert isinstance(ax.xaxis.get_major_formatter(), matplotlib.dates.ConciseDateFormatter)
    peak = run.plot("peak_time(y)")
    assert peak.lines[0].get_ydata() == start + run["peak_time(y)"]
    assert isinstance(peak.yaxis.get_major_formatter(), matplotlib.dates.ConciseDateFormatter)
    with pytest.raises(epigen.ArgumentError, match="one has dates"):
        PLAIN.simulate(T, **EULER).plot(ax=ax)


def test_each_scenario_has_a_named_colour():
    scenarios = {"slow": {}, "fast": {"k": 3}}
    ax = PLAIN.sweep([0, 1], scenarios=scenarios, **EULER).plot("y")
    assert curves(ax) == {"slow": [0, 1], "fast": [0, 3]} and legend(ax) == ["slow", "fast"] and not ax.collections
    ax = PLAIN.sweep([0, 1], initial={"y": [0, 1, 5]}, scenarios=scenarios, **EULER).plot("y")
    assert curves(ax) == {"slow": [1, 2], "fast": [1, 4]} and len(ax.collections) == 2
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    runs = CHAIN.sweep(T, scenarios={"a": {}, "b": {"beta": 0}}, keep=["peak(I)"], **DRAWS)
    assert sum(bar.get_height() for bar in runs.plot("peak(I)").patches) == 40
