"""Sweeps whose members share SIMD lanes although they have delays or a grid, and the screening of a grid's health."""

import numpy as np
import pytest
from runs import method_of_steps

from epigen import EpigenWarning, Model, SimulationError


def in_lanes(model, scheme, nodes=1):
    return model.compile(scheme)._kernels[0].max_wide_nodes >= nodes


@pytest.mark.parametrize(("scheme", "options"), [("auto", {}), ("rk4", {"dt": 0.01})])
def test_each_lane_has_its_own_history(scheme, options):
    model = Model("x' = -x(t - tau); x(0) = 1; real x; before = x(t - tau); n' = 0; n(0) = 0; when x < 0.5: n = t")
    delays, times = np.random.default_rng(0).permutation(np.geomspace(0.003, 2, 45)), [0, 2.5, 5]
    runs = model.sweep(times, {"tau": delays}, scheme=scheme, threads=1, **options)
    assert in_lanes(model, scheme)
    assert runs["x"][:, -1] == pytest.approx([method_of_steps(5, tau) for tau in delays], abs=2e-8)
    assert runs["before"][:, 1] == pytest.approx([method_of_steps(2.5 - tau, tau) for tau in delays], abs=2e-8)
    others = model.sweep(times, {"tau": delays[::-3]}, scheme=scheme, threads=2, **options)
    assert all(np.array_equal(others[name], runs[name][::-3]) for name in ("x", "before", "n"))


def test_histories_of_very_different_lengths_grow_side_by_side():
    model = Model("x' = -sin(t) + (x(t - tau) - cos(t - tau))/100; x(t <= 0) = cos(t); real x")
    runs = model.sweep([0, 60], {"tau": [0.5, 40, 3, 25, 0.01]}, scheme="rk4", dt=[0.1, 0.002, 0.01, 0.001, 0.05])
    assert runs["x"][:, -1] == pytest.approx(np.cos(60), abs=1e-6)


@pytest.mark.parametrize(
    ("scheme", "ends", "options"),
    [("kahan", "", {"dt": 1e-4}), ("kahan", "periodic", {"dt": 1e-4}), ("rodas", "", {}), ("dop853", "", {})],
)
def test_diffusion_in_lanes(scheme, ends, options):
    """A mode of the discrete Laplacian decays at its own rate."""
    model = Model(f"space z in [0, L] {ends}; u' = D*diff(u, z, 2); u(0) = 2 + cos(2*pi*z/L); total = integral(u, z)")
    values = {"D": np.linspace(0.1, 1, 11), "L": np.linspace(2, 1, 11)}
    runs = model.sweep([0, 0.05], values, scheme=scheme, grid=16, **options)
    decay = values["D"] * (2 - 2 * np.cos(2 * np.pi / 16)) * (16 / values["L"]) ** 2
    assert in_lanes(model, scheme, 17)
    assert runs["u"][:, -1] == pytest.approx(2 + np.outer(np.exp(-0.05 * decay), np.cos(np.arange(17) * np.pi / 8)))
    assert runs["total"][:, -1] == pytest.approx(2 * values["L"])
    others = model.sweep(
        [0, 0.05], {name: each[::-2] for name, each in values.items()}, scheme=scheme, grid=16, **options
    )
    assert np.array_equal(others["u"], runs["u"][::-2])


def test_cohorts_in_lanes_past_a_move_of_their_window():
    model = Model("age a in [0, 10]; x' = -m*x; at a = 0: x = 1; x(0) = 0; total = integral(x, a)")
    rates = np.linspace(0, 1, 13)
    runs = model.sweep([0, 2500], {"m": rates}, scheme="nsfd", grid=20)
    survivors = (1 + rates[:, None] / 2) ** -np.arange(21)
    assert in_lanes(model, "nsfd", 21) and not in_lanes(model, "nsfd", 1000)
    assert runs["x"][:, -1] == pytest.approx(survivors, rel=1e-12)
    assert runs["total"][:, -1] == pytest.approx(survivors[:, :-1].sum(1) / 2, rel=1e-12)


def test_a_field_that_is_negative_for_one_step_at_one_node_is_reported():
    model = Model(
        "age a in [0, 100]; x' = 0; at a = 0: x = 1; x(0) = 1; y' = -2*y if 49.5 < a < 51.5 else 0; at a = 0: y = 0"
    )
    with pytest.warns(EpigenWarning, match=r"y.* t = 40\b"):
        run = model.simulate([0, 60], initial={"y": np.arange(101) == 11}, scheme="euler", grid=100)
    assert run["y"][-1].min() == 0 and run["y"][-1, 71] == 1


def test_a_field_that_overflows_and_then_leaves_the_grid_is_reported():
    model = Model("age a in [0, 100]; x' = 1e200*x if a > 89.5 else 0; at a = 0: x = 0")
    with pytest.raises(SimulationError, match=r"t = 81\b"):
        model.simulate([0, 200], initial={"x": np.arange(101) == 10}, scheme="euler", grid=100)


def test_an_infinite_constant_that_a_step_only_copies_is_reported():
    model = Model("age a in [0, 5]; at a = 0: I = 1/(u if 1 <= t < 1.1 else 1); I' = -I/10; I(0) = 1; u = 0")
    with pytest.raises(SimulationError, match=r"t = 0\.875"):
        model.simulate([0, 20], scheme="nsfd", grid=40)


@pytest.mark.parametrize("options", [{}, {"scheme": "euler", "dt": 0.125}])
def test_a_negative_value_that_an_event_sets_is_reported(options):
    with pytest.warns(EpigenWarning, match=r"t = 1\b"):
        assert Model("I' = 1e9; I(0) = 1; every 1: I = -0.1").simulate([0, 1.5], **options).negative


def test_a_scheme_that_keeps_signs_is_still_watched_if_a_parameter_is_negative():
    model = Model("age a in [0, 100]; x' = k if 49.5 < a < 50.5 else (9 if a > 50 else 0); at a = 0: x = 0; k = 1")
    start = {"x": 5.0 * (np.arange(101) != 10)}
    assert "TRUSTS_SIGNS = 1" in model.compile("nsfd").source
    with pytest.warns(EpigenWarning, match=r"t = 40\b"):
        assert model.simulate([0, 45], {"k": -1}, start, "nsfd", grid=100)["x"].min() == 0
