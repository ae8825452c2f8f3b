"""Tables, and files of numbers as people save them."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import epigen
from epigen import Table

FILTER = epigen.Model("table b(t); y' = b - y; y(0) = 1; earlier = b(t - 1)")


@pytest.mark.parametrize("options", [{}, {"scheme": "rodas"}, {"scheme": "rk4", "dt": 0.03}])
def test_a_pulse_in_a_table_is_not_stepped_over(options):
    run = FILTER.simulate([0, 2], {"b": Table([0, 1, 1.05], [0, 20, 0], "step")}, **options)
    assert run["y"][-1] == pytest.approx(0.512567, abs=1e-6)


@given(st.lists(st.integers(-30, 60), min_size=1, max_size=8, unique=True), st.randoms())
def test_a_table_holds_its_end_values(points, generator):
    x, y = np.sort(points) / 10, [generator.uniform(0, 5) for _ in points]
    times = np.linspace(0, 3, 7)
    run = FILTER.simulate(times, {"b": Table(x, y)})
    inflow = quad(lambda s: np.interp(s, x, y) * np.exp(s - 3), 0, 3, points=x.clip(0, 3))[0]
    assert run["y"][-1] == pytest.approx(np.exp(-3) + inflow, rel=1e-7)
    assert run["earlier"] == pytest.approx(np.interp(times - 1, x, y))


def test_tables_in_sweeps_analysis_and_verification():
    solver = pickle.loads(pickle.dumps(FILTER.compile("rk4")))
    runs = solver.sweep([0, 40], {"b": Table([0, 1], [0, 2])}, {"y": np.arange(50.0)}, dt=0.1)
    assert runs["y"][:, -1] == pytest.approx(2)
    assert FILTER.steady_states({"b": 3})[0]["y"] == 3
    assert "table" not in str(FILTER.subs(b="t^2")) and FILTER.subs(b="t^2").simulate([0, 3])["earlier"][-1] == 4
    epigen.testing.assert_order(FILTER, "rk4", 4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Table([0, 0], [1, 2]), "must increase"),
        (lambda: Table([0, 1], [1]), "shapes"),
        (lambda: Table([0], [np.nan]), "finite"),
        (lambda: Table([0], ["a"]), "real numbers"),
        (lambda: Table([0], [1], "cubic"), "linear"),
        (lambda: FILTER.simulate([0, 1]), "No value for b"),
        (lambda: FILTER.simulate([0, 1], {"b": [1, 2]}), "is a table"),
        (lambda: epigen.Model("table b(z); y' = b"), "function of t"),
        (lambda: epigen.Model("table b(t); y' = b; every 1: b = 0"), "event cannot change"),
    ],
)
def test_faults(make, message):
    with pytest.raises(epigen.EpigenError, match=message):
        make()


@pytest.mark.parametrize(
    "content",
    [
        b"1.5,2\n3,0.25\n",
        b"1,5;2\r3;0,25\r",
        b"\xef\xbb\xbfContacts in 2020\n\nage,0-4,5+\n0-4,1.5,2\n5+,3,0.25\nSource: a survey\n",
        b"young\told\r\nyoung\t1.5\t2\r\nold\t3\t0.25\r\n",
        b",0,5\n0,1.5,2\n5,3,0.25\n",
        b'"","V1","V2"\n"1",1.5,2\n"2",3,0.25\n',
        b'"1,5",2\n3,"0,25"\n',
        b"  1.5e0   2\n  3  .25\n",
        "1,5\t2\n3\t0,25".encode("utf-16"),
    ],
)
def test_a_matrix_however_it_is_saved(content, tmp_path):
    (path := tmp_path / "m.csv").write_bytes(content)
    assert epigen.read_matrix(path).tolist() == [[1.5, 2], [3, 0.25]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3\n4,5\n6,7,8\n", "line 2"),
        ("1,2,3\n4,,5\n6,7,8\n", "line 2: an empty cell"),
        ("1;2,345\n3;4\n", "decimal or thousands"),
        ("1.5;2,5\n3;4\n", "different decimal marks"),
        ("title\n", "no numbers"),
    ],
)
def test_an_unclear_matrix(content, message, tmp_path):
    (path := tmp_path / "m.csv").write_text(content)
    with pytest.raises(epigen.ArgumentError, match=message):
        epigen.read_matrix(path)


def test_columns_by_name_and_on_the_command_line(tmp_path, command):
    (path := tmp_path / "b.csv").write_text("Rates\nday;site;rate\n0;A;0\n1;A;20\n1,05;A;0\n0;B;7\n")
    assert Table.from_csv(path, "day", "rate", where={"site": "A"}).x.tolist() == [0, 1, 1.05]
    for options, message in (({}, "Say which"), ({"y": "rate"}, "comes twice"), ({"y": "rat"}, 'Did you mean "rate"')):
        with pytest.raises(epigen.ArgumentError, match=message):
            Table.from_csv(path, **options)
    (model := tmp_path / "filter.epi").write_text(str(FILTER))
    code, out, _ = command("simulate", model, "--until", 2, "--set", f"b={path}:day:rate:site=A:step")
    assert code == 0 and float(out.splitlines()[-1].split(",")[1]) == pytest.approx(0.512567, abs=1e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("day,rate\n0,0.1\n7,NaN\n9,0.3\n", "line 3: 'NaN'"),
        ("day,rate\n0,0.1\n7,\n9,0.3\n", "line 3: an empty cell"),
        ("rate,day\n0.3,0\n0.1,7\n0.2,9\n", "which are x and y"),
    ],
)
def test_no_line_of_a_table_is_lost_or_turned_round(content, cause, tmp_path):
    (path := tmp_path / "table.csv").write_text(content)
    with pytest.raises(epigen.ArgumentError, match=cause):
        Table.from_csv(path)


def test_a_missing_population_is_no_footnote(tmp_path):
    (path := tmp_path / "sizes.csv").write_text("age,size\nyoung,5\nadult,7\nold,#N/A\n")
    with pytest.raises(epigen.ArgumentError, match="line 4"):
        epigen.read_matrix(path)


def test_a_table_by_group_may_stand_in_a_definition():
    model = epigen.Model("index i in 1..2; table b[i](t); x[i]' = f[i]; f[i] = i*b[i](t); x[i](0) = 0")
    assert model.simulate([0, 3], {"b": 2})["x"][1] == pytest.approx([6, 12])
