"""Features of one kind of model, used with another."""

import numpy as np
import pytest

import epigen
from epigen import Model, Table

RAMP = Table([0, 2], [0, 2])


def test_a_table_and_events_on_a_grid():
    model = Model("""
        space z in [0, 1]; table b(t); u' = diff(u, z, 2) - k*b*u; u(0) = 1; k = 1
        every 1.5: u = u/2; when t > 1: k = 2
    """)
    run = model.simulate([0, 2], {"b": RAMP}, grid=6)
    assert run["u"][-1] == pytest.approx(np.exp(-3.5) / 2)
    assert run["k"][:, 0].tolist() == [1, 2]


def test_a_table_in_a_delay_model():
    run = Model("table b(t); x' = -b*x(t - 2); x(0) = 3; real x").simulate([0, 2], {"b": RAMP})
    assert run["x"][-1] == pytest.approx(-3)


def test_stiff_groups():
    model = Model("""
        index i in 1..4; u[i]' = -k[i]*(u[i] - i - cos(t)) - sin(t); u[i](0) = i + 1; total = sum(u[i], i)
    """)
    run = model.simulate([0, 10], {"k": [1, 1e3, 1e6, 1e8]})
    assert run.scheme == "dop853+rodas"
    assert run["u"][-1] == pytest.approx(np.arange(1, 5) + np.cos(10), rel=1e-7)
    assert run["total"][-1] == pytest.approx(10 + 4 * np.cos(10), rel=1e-7)


PULSES = Model("""
    index i, j in 1..2; table d[i](t)
    S[i] -> : S[i]/2 if s[i] < t < s[i] + 1/4 else 0
    pairs[i]' = sum(i + j if s[j] < t < s[j] + i/8 else 0, j)
    doses[i]' = d[i](t - s[i])
    stock[i]' = -i if stock[i] > 0 else 0
    season[i]' = 1 if sin(pi*t/(5*i)) > 0.99 else 0
    S[i](0) = 1; pairs[i](0) = 0; doses[i](0) = 0; stock[i](0) = 100; season[i](0) = 0; real stock
""")


@pytest.mark.parametrize("options", [{}, {"scheme": "rk4", "dt": 2}])
def test_each_group_has_its_own_switches(options):
    values = {"s": [[30.1, 60.3], [190.7, 7.2]], "d": Table([0, 100, 100.5], [0, 10, 0], "step")}
    runs = PULSES.sweep([0, 300], values, **options)
    exact = {"S": np.exp(-1 / 8), "pairs": [5 / 8, 7 / 4], "doses": 5}
    if not options:
        exact |= {"stock": 0, "season": 300 * np.arccos(0.99) / np.pi}
    for name, value in exact.items():
        assert runs[name][:, -1] == pytest.approx(np.broadcast_to(value, (2, 2)), rel=1e-6, abs=1e-9)


def test_switches_of_groups_are_verified_element_by_element():
    scheme = Model("index i in 1..2; x[i] -> y[i] : x[i] if sin(t) > c[i] else 0").scheme("dopri5")
    assert (scheme.order(), scheme.conservative().holds) == (5, True)
    assert [str(switch.gap) for switch in scheme.step.system.switches] == ["-c_1 + sin(t)", "-c_2 + sin(t)"]


def test_groups_written_out_keep_their_shapes_in_a_sweep():
    model = Model("index i in 1..2; x[i] -> y[i] : k[i]*x[i]; x[i](0) = i*c; y[i](0) = 0; c = 3")
    k = np.array([[1, 2], [3, 4], [5, 6]])
    runs = model.sweep([0, 1], {"k": k}, scheme="mpe", dt=1)
    assert runs["x"][:, -1] == pytest.approx([3, 6] / (1 + k))


def test_a_changing_parameter_in_a_frame_by_age():
    model = Model("age a in [0, 1]; u' = -k*u; k = 1; u(0) = 1; when t > 0.7: k = 2")
    assert model.simulate([0, 1], dt=0.25).to_xarray()["k(t)"].values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("space z in [0, 1]; u' = diff(u, z, 2); when u > 1: u = 0", "one moment for all"),
        ("index i in 1..2; x[i]' = 1; when t > s[i]: x[i] = 0", "an event for each group"),
        ("space z in [0, 1]; u' = diff(u, z, 2) - u(t - 1)", "no delays"),
        ("space z in [0, 1]; age a in [0, 1]; u' = -u", "no other coordinate"),
    ],
)
def test_what_does_not_combine_is_refused(text, reason):
    with pytest.raises(epigen.ModelError, match=reason):
        Model(text)
