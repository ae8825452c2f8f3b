"""Reaction, diffusion and convection."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from conftest import load
from scipy.integrate import trapezoid

import epigen
from epigen import Model
from epigen.testing import assert_order

DIFFUSION, CONVECTION, BOTH = (f"whooping_cough_{kind}" for kind in ("diffusion", "convection", "diffusion_convection"))
TABLES = {
    ("convection_M1", 0.5): [1420776, 1435798, 1403630, 1131709, 586624, 178783, 38873, 7121, 1144, 152, 12],
    ("convection_M1", 1): [1420824, 1433374, 1401060, 1133351, 592227, 181742, 39576, 7238, 1159, 154, 12],
    ("convection_M2", 0.5): [1538493, 1539110, 1444385, 1087553, 526072, 156573, 34534, 6507, 1079, 148, 12],
    ("convection_M2", 1): [1538554, 1536651, 1442571, 1090311, 531437, 159084, 35124, 6607, 1093, 149, 12],
}


@pytest.mark.parametrize(("scheme", "theta"), TABLES)
def test_tables_5_1_and_5_2(scheme, theta):
    result = load(CONVECTION).simulate([0, 0.1], {"theta": theta}, scheme=scheme, dt=0.001, grid=40)
    assert result["I"][-1, ::4] == pytest.approx(TABLES[scheme, theta], abs=1)


def test_experiment_a():
    result = load(BOTH).sweep([0, 0.15], {"rho": [0, 0.5]}, grid=40)
    assert result["I"].shape == (2, 2, 41) and result.grid["z"][10] == 0.25
    expected = [[59.442701, 46704.678, 501228.70], [11.640925, 6465.3763, 458686.98]]
    np.testing.assert_allclose(result["I"][:, -1, :21:10], expected, rtol=5e-8)
    fine = load(BOTH).sweep([0, 0.15], {"rho": [0, 0.5]}, grid=4000)
    np.testing.assert_allclose(
        fine["I"][:, -1, :2001:1000], [[59.422, 46624.4, 501063], [11.488, 6693.0, 457199]], rtol=5e-5
    )
    assert fine.scheme == "dop853+rodas" and fine.steps.max() < 2000


@pytest.mark.parametrize(("name", "scheme"), [(DIFFUSION, "A3"), (BOTH, "diffusion_convection")])
def test_the_thesis_second_order_methods_are_kahans(name, scheme):
    thesis, kahan = (load(name).simulate([0, 0.15], scheme=s, dt=0.005, grid=40) for s in (scheme, "kahan"))
    np.testing.assert_allclose(thesis["I"], kahan["I"], rtol=1e-10)


def manufactured(dimensions):
    """A model with each kind of coefficient and end, and its exact solution."""
    t, z, y = sp.symbols("t z y", real=True)
    across = (2 + sp.cos(2 * sp.pi * y)) / 3 if dimensions == 2 else 1
    u, v = (2 + sp.sin(2 * z + t) * across), (2 + sp.exp(-t) * sp.cos(z) * across)
    spread = (lambda w: w.diff(y, 2) / 20) if dimensions == 2 else (lambda w: 0)
    f = u.diff(t) - (((1 + z + v) / 10 * u.diff(z)).diff(z) - (1 + t) * u.diff(z) / 4 - u * v + spread(u))
    g = v.diff(t) - (v.diff(z, 2) / 5 - (z * v / 4).diff(z) + u * v - 3 * v + spread(v))
    more = (" + diff({}, y, 2)/20", "space y in [0, 1] periodic") if dimensions == 2 else ("", "")
    model = Model(f"""
        space z in [0, 1]
        {more[1]}
        u' = diff((1 + z + v)/10*diff(u, z), z) - (1 + t)*diff(u, z)/4 - u*v + f{more[0].format("u")}
        v' = diff(v, z, 2)/5 - diff(z*v/4, z) + u*v - 3*v + g{more[0].format("v")}
        f = {f}; g = {g}; u(0) = {u.subs(t, 0)}; v(0) = {v.subs(t, 0)}
        at z = 0: u = {u.subs(z, 0)}
        at z = 1: diff(u, z) = {u.diff(z).subs(z, 1)}, diff(v, z) + v = {(v.diff(z) + v).subs(z, 1)}
    """)
    exact = sp.lambdify([t, z, y][: dimensions + 1], [u, v])

    def error(result):
        values = exact(result.t[-1], *np.ix_(*result.grid.values()))
        return max(np.abs(result[x][-1] - value).max() for x, value in zip("uv", values))

    return model, error


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize(("scheme", "in_time", "in_space"), [("nsfd", 1, 1), ("kahan", 2, 2), ("heun", 2, 2)])
def test_derived_orders_are_observed_on_a_manufactured_solution(dimensions, scheme, in_time, in_space):
    model, error = manufactured(dimensions)
    assert model.scheme(scheme, budget=300).order() == {
        "t": in_time,
        "z": in_space,
        **({"y": 2} if dimensions == 2 else {}),
    }
    grids, ratio = ((100, 200), 0.04) if scheme == "nsfd" else ((24, 48), 0.004)
    coarse, fine = (error(model.simulate([0, 0.25], scheme=scheme, dt=ratio / n, grid=n)) for n in grids)
    assert np.log2(coarse / fine) == pytest.approx(in_space, abs=0.1)
    runs = model.sweep([0, 0.25], scheme=scheme, dt=0.25 / np.array([512, 1024, 2048]), grid=12)["u"][:, -1]
    assert np.log2(np.abs(runs[0] - runs[1]).max() / np.abs(runs[1] - runs[2]).max()) == pytest.approx(in_time, abs=0.1)


@pytest.mark.parametrize(("dimensions", "scheme"), [(1, "rodas"), (2, "rosw")])
def test_stiff_schemes_on_a_manufactured_solution(dimensions, scheme):
    model, error = manufactured(dimensions)
    coarse, fine = (error(model.simulate([0, 0.1, 0.25], scheme=scheme, grid=n, rtol=1e-7)) for n in (24, 48))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_auto_copes_with_a_stiff_rectangle():
    model = Model(
        "space x in [0, 1]; space y in [0, 2]; u' = diff(u, x, 2) + diff(u, y, 2); u(0) = 2 + cos(pi*x)*cos(pi*y)"
    )
    result = model.simulate([0, 0.1, 2], grid=(100, 120))
    x, y = np.ix_(*result.grid.values())
    assert result.scheme == "dop853+rosw" and result.steps < 1000
    assert result["u"][1] == pytest.approx(
        2 + np.exp(-0.2 * np.pi**2) * np.cos(np.pi * x) * np.cos(np.pi * y), abs=1e-4
    )
    assert result.to_xarray()["u"].dims == ("t", "x", "y")
    assert len(result.plot().figure.axes) == 6
    plt.close("all")


def test_the_thesis_truncation_errors():
    def check(name, scheme, printed):
        applied = load(name).scheme(scheme)
        names = {
            **applied.symbols,
            "dt": epigen.dt,
            **{f"S_{d}": sp.Symbol(f"S_{d}", real=True) for d in "t tt zz zt zzt zzzz".split()},
        }
        assert sp.expand(applied.truncation_error(derivatives=True)["S"] - sp.parse_expr(printed, names)) == 0

    check(DIFFUSION, "A1", "-alpha*dz**2*S_zzzz/12 + dt*(S_tt/2 - alpha*theta*S_zzt)")
    check(DIFFUSION, "euler", "-alpha*dz**2*S_zzzz/12 + dt*S_tt/2")
    check(DIFFUSION, "A2", "-alpha*dz**2*S_zzzz/12 + dt*(S_tt/2 + mu*S_t + beta*I*S_t - alpha*theta*S_zzt)")
    # Equation (5.3.2) has S_zz for S_tt.
    check(CONVECTION, "convection_M1", "dt*(S_tt/2 + rho*theta*S_zt) - rho*dz*S_zz/2")


def test_orders_of_the_thesis_schemes():
    a3 = load(DIFFUSION).scheme("A3")
    assert (a3.order(), a3.order({"theta": 1})) == ({"t": 2, "z": 2}, {"t": 1, "z": 2})
    assert "theta = 1/2" in a3.order()["t"].reason
    assert load(CONVECTION).scheme("convection_M2").order() == {"t": 1, "z": 1}
    assert load(BOTH).scheme("rk4").order() == {"t": 4, "z": 2}
    assert_order(load(DIFFUSION), "A3", {"t": 2, "z": 2})
    model = Model("space z in [0, 1] periodic; u' = -diff(u, z)")
    assert model.scheme("next(u) = (shift(u, 1) + shift(u, -1))/2 + dt*u'").order()["t"] == 0
    assert model.scheme("next(u) = u + dt*u' + dt^2/2*diff(u, z, 2)").order() == {"t": 2, "z": 2}


def test_von_neumann():
    scheme = load(DIFFUSION).scheme("A1")
    names = {**scheme.symbols, "dt": epigen.dt, "xi": sp.Symbol("xi", real=True)}
    wave = "4*alpha*dt/dz**2*sin(xi/2)**2"
    printed = sp.parse_expr(f"(1 - (1 - theta)*{wave} - mu*dt - dt*beta*I)/(1 + theta*{wave})", names)
    point = {x: sp.Rational(k + 2, 7) for k, x in enumerate(names.values())}
    assert complex(scheme.amplification()[0, 0].subs(point)) == pytest.approx(complex(printed.subs(point)))
    limits = [scheme.max_step({"theta": theta}, grid=40) for theta in (0, 0.25, 0.5)]
    assert limits == pytest.approx([0.03125, 0.0625, np.inf])
    assert load(CONVECTION).scheme("convection_M1").max_step({"theta": 0}, grid=40) == pytest.approx(0.05)
    assert load(DIFFUSION).scheme("rk4").max_step(grid=40) == pytest.approx(2.7852936 / 64)


def test_warnings_before_a_run():
    with pytest.warns(epigen.EpigenWarning) as caught:
        load(DIFFUSION).sweep([0, 0.05], {"theta": 0}, scheme="A1", dt=[1e-4, 0.004], grid=200)
    assert "von Neumann stability limit on this grid, 0.00125" in str(caught[0].message)
    with pytest.warns(epigen.EpigenWarning, match="cell Peclet number of .* is 5,"):
        load(BOTH).simulate([0, 1e-4], initial={"S": 1, "I": 1}, grid=10)


def test_positivity_verdicts():
    assert load(BOTH).scheme("nsfd").positive().certificate.check()
    assert load(BOTH).scheme("kahan").positive().holds is False


def test_a_fisher_front_and_its_speed():
    model, times = load("fisher_kpp"), np.array([0, 60, 70])
    assert model.front_speed() == 2 * sp.sqrt(model.symbols["D"] * model.symbols["r"])
    result = model.simulate(times, {"D": 2, "r": 3, "L": 500}, grid=5_000, rtol=1e-6, scheme="dop853")
    places = [np.interp(-0.5, -u, result.grid["z"]) for u in result["u"][1:]]
    # A front lags by 3/2*sqrt(D/r)*log(t) (Bramson 1983).
    assert (places[1] - places[0] + 1.5 * np.sqrt(2 / 3) * np.log(70 / 60)) / 10 == pytest.approx(
        2 * np.sqrt(6), rel=2e-3
    )
    assert load(BOTH).front_speed({}) == pytest.approx(0.5 + 2 * np.sqrt(0.01 * (1250 - 24.04)))
    assert load(BOTH).R0({}) == pytest.approx(1250 / 24.04)


def test_the_turing_condition_of_the_brusselator():
    model = Model("space z in [0, 1]; x' = a - (b + 1)*x + x^2*y + diff(x, z, 2); y' = b*x - x^2*y + d*diff(y, z, 2)")
    waves, (a, b, d) = model.dispersion(model.equilibria()[0]), (model.symbols[name] for name in "abd")
    k = waves.wavenumber
    assert sp.expand(waves.polynomial.subs(waves.variable, 0) - (d * k**4 + (a**2 - d * (b - 1)) * k**2 + a**2)) == 0
    assert [bool(waves.turing.subs({a: 3, d: 9, b: value})) for value in (3.99, 4.01)] == [False, True]
    assert load(DIFFUSION).dispersion(load(DIFFUSION).equilibria()[1]).turing is sp.false


@pytest.mark.parametrize("options", [{"scheme": "nsfd", "dt": 0.5}, {"scheme": "kahan", "dt": 0.002}, {}])
def test_mass_is_conserved_with_varying_diffusion(options):
    model = Model(
        "space z in [0, 2]; u' = diff(D*diff(u, z), z); D = 0.1 + z^2*(1 + t); u(0) = 1 + exp(-20*(z - 0.3)^2)"
    )
    masses = trapezoid(model.simulate(np.arange(4), grid=50, **options)["u"], axis=1)
    assert masses == pytest.approx(masses[0], rel=1e-12)


def test_nsfd_is_positive_and_conservative_at_peclet_50():
    model = Model("""space z in [0, 1] periodic; space y in [0, 1]
        u' = diff(0.0002*diff(u, z) - (1 + sin(2*pi*z)/2)*u, z) + diff(diff(u, y) - 30*u*diff(c, y), y); c' = 0
        u(0) = 1 if 0.2 < z < 0.3 else 0; c(0) = sin(5*y)""")
    result = model.sweep(
        [0, 100], scheme="nsfd", dt=[0.01, 1, 100], grid=(100, 10), initial={"c": np.linspace(1, 2, 11)[None, :] ** 2}
    )
    masses = trapezoid(result["u"][:, :, :-1].sum(axis=2), axis=-1)
    assert result["u"].min() >= 0 and masses == pytest.approx(masses[0, 0], rel=1e-9)
    assert load(BOTH).sweep([0, 10], {"alpha": 0.00025}, scheme="nsfd", dt=[0.01, 10], grid=40)["I"].min() >= 0


def test_profiles_events_and_sweeps():
    model = Model(
        "space z in [-L, L]; u' = k*diff(u, z, 2); slope = diff(u, z); L = 1; k = 1;"
        "at z = -L: u = 1 if t < 1 else 3; every 10: u = u/2"
    )
    solver, profiles = model.compile("kahan"), np.random.default_rng(0).random((3, 1, 11)) + 1
    arguments = {"times": [0, 0.5, 9, 10], "dt": 0.005, "grid": 10}
    result = solver.sweep(parameters={"L": [0.5, 1]}, initial={"u": profiles}, **arguments)
    assert result["u"].shape == (3, 2, 4, 11) and result.grid["z"][:, -1].tolist() == [0.5, 1]
    assert result["u"][2, 0, :, 0].tolist() == [1, 1, 3, 3] and result["u"][2, 0, 3, 1:] == pytest.approx(1.5)
    one = pickle.loads(pickle.dumps(solver)).simulate(initial={"u": profiles[1, 0]}, **arguments)
    assert np.array_equal(one["u"], result["u"][1, 1])
    assert one["slope"][1, 1:-1] == pytest.approx(np.gradient(one["u"][1], 0.2)[1:-1])
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(
            solver.sweep(parameters={"L": [0.5, 1]}, initial={"u": profiles}, executor=pool, **arguments)["u"],
            result["u"],
        )
    assert one.to_pandas().index.names == ["t", "z"] and len(one.plot().figure.axes) == 3
    assert Model(str(model)).system == model.system
    plt.close("all")
    for bad, message in (
        ({"grid": None}, "Give grid"),
        ({"initial": {"u": np.ones(10)}}, "11,"),
        ({"parameters": {"L": -1}}, "bound"),
    ):
        with pytest.raises(epigen.EpigenError, match=message):
            solver.simulate(**{"initial": {"u": 1}, **arguments, **bad})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u' = diff(u, z)", "a coordinate is needed"),
        ("space z in [0, 1]; u' = diff(diff(u, z, 2), z)", "at most of second order"),
        ("space z in [0, 1]; u' = 0; at z = 0.5: u = 1", "the ends of"),
        ("space z in [0, 1]; u' = 0; at z = 0: u = 1, u = 2", "already has a condition"),
        ("space z in [0, 1]; u' = dz", "only a scheme"),
        ("space z in [1, 0]; u' = 0", "increasing"),
        ("space z in [0, 1]; u' = -u; when u < 1: u = 2", "one moment for all"),
        ("space z (0, 1); u' = 0", "space z in"),
    ],
)
def test_bad_space(text, message):
    with pytest.raises(epigen.ModelError, match=message):
        Model(text)


def test_command_line(command):
    code, out, _ = command(
        "simulate", DIFFUSION, "--until", 0.15, "--grid", 40, "--scheme", "kahan", "--dt", 1e-4, "--points", 2
    )
    assert code == 0 and out.startswith("t,z,S,I\n") and len(out.splitlines()) == 83
    assert command("verify", DIFFUSION, "--scheme", "A2", "--order", "t=1,z=2", "--derived-only")[0] == 0
    assert "uniform in space" in command("analyse", DIFFUSION)[1]


def test_stages_that_cross_a_rectangle_together_give_the_plain_result():
    model = Model("space x in [0, 1]; space y in [0, 1]; u' = diff(u, x, 2) + diff(u, y, 2) - t*u^2; u(0) = 1")

    def rate(t, u):
        wide = np.pad(u, 1, "reflect")
        across, along = np.diff(wide[:, 1:-1], 2, axis=0), np.diff(wide[1:-1], 2, axis=1)
        return across * (len(u) - 1) ** 2 + along * (u.shape[1] - 1) ** 2 - t * u**2

    for shape in (4, 9), (23, 5):
        u, h = np.random.default_rng(0).uniform(1, 2, shape), 1e-3
        run = model.simulate([0, 3 * h], initial={"u": u}, scheme="rk4", dt=h, grid=[n - 1 for n in shape])
        for t in h * np.arange(3):
            a = rate(t, u)
            b = rate(t + h / 2, u + h / 2 * a)
            c = rate(t + h / 2, u + h / 2 * b)
            u = u + h / 6 * (a + 2 * b + 2 * c + rate(t + h, u + h * c))
        np.testing.assert_allclose(run["u"][-1], u, rtol=1e-13)
