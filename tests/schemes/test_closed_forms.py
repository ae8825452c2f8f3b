"""Every output, peak and event of forced, stiff and switched models, against closed forms."""

from functools import cache

import numpy as np
import pytest
from conftest import WHOLE_SUITE
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import erf, gammainc, gammaln

from epigen import Model, SimulationError, Table

END = 100
#: What "about rtol" allows. Local errors add up over a run.
MARGIN = 20
model = cache(Model)
drawn = settings(max_examples=400 if WHOLE_SUITE else 30)
tolerances = st.floats(-10, -4).map(lambda power: 10**power)
moments = st.floats(10, 90)
EXPLICIT = ["dopri5", "dop853", "taylor"]


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


def schemes(*usual, but=None):
    every = [scheme for scheme in ("auto", "rodas", *EXPLICIT) if scheme != but]
    return pytest.mark.parametrize("scheme", every if WHOLE_SUITE else usual)


def around(moment, width):
    return np.unique(np.concatenate([np.linspace(0, END, 201), moment + width * np.linspace(-5, 5, 41)]))


@pytest.mark.parametrize("scheme", ["auto", "dopri5", "dop853", "rodas", "rosw"])
@drawn
@example(k=10**-0.25, omega=1, rtol=1e-10)
@example(k=0.130913243, omega=3.02377878, rtol=8.02307512e-06)
@given(k=decades(-1, 11), omega=decades(-1, 0.5), rtol=tolerances)
def test_a_state_that_follows_its_forcing(scheme, k, omega, rtol):
    k, rtol = min(k, 300) if scheme in EXPLICIT else k, max(rtol, 1e-8) if scheme == "rosw" else rtol
    times, gain, lag = np.linspace(0, END, 2001), k / np.hypot(k, omega), np.arctan2(omega, k)
    exact = 2 + gain * np.cos(omega * times - lag)
    run = model("x' = k*(2 + cos(omega*t) - x)").simulate(
        times, {"k": k, "omega": omega}, {"x": exact[0]}, scheme, rtol=rtol, keep=["x", "peak(x)"]
    )
    assert run["x"] == pytest.approx(exact, rel=MARGIN * rtol)
    assert run["peak(x)"] == pytest.approx(2 + gain, rel=MARGIN * rtol)


@schemes("dopri5", "dop853")
@drawn
@example(r=1, start=10**-4.625, rtol=10**-6.28125)
@given(r=decades(-1, 0.5), start=decades(-6, -1), rtol=tolerances)
def test_logistic_growth(scheme, r, start, rtol):
    times = np.linspace(0, END, 2001)
    run = model("x' = r*x*(1 - x)").simulate(times, {"r": r}, {"x": start}, scheme, rtol=rtol)
    assert run["x"] == pytest.approx(1 / (1 + (1 / start - 1) * np.exp(-r * times)), rel=MARGIN * rtol, abs=0)


#: Pulses of area 1 in `u`, and their integrals.
PULSES = {
    "exp(-u^2)/sqrt(pi)": lambda u: erf(u) / 2,
    "1/(pi*(1 + u^2))": lambda u: np.arctan(u) / np.pi,
    "(1 - tanh(u)^2)/2": lambda u: np.tanh(u) / 2,
    "1/(1 + exp(-u - 1/2)) - 1/(1 + exp(1/2 - u))": lambda u: np.logaddexp(0, u + 0.5) - np.logaddexp(0, u - 0.5),
}


@schemes("auto", "rodas", but="taylor")
@pytest.mark.parametrize("clock", ["t", "s"])
@drawn
@given(shape=st.integers(0, len(PULSES) - 1), moment=moments, width=decades(-3, 0), rtol=tolerances)
def test_a_smooth_pulse_is_met(scheme, clock, shape, moment, width, rtol):
    # The other pulses lie beyond the run, so that their monitors are of no help.
    pulses = " + ".join(f"({pulse.replace('u', f'u{k}')})" for k, pulse in enumerate(PULSES))
    arguments = "; ".join(f"u{k} = ({clock} - c{k})/w" for k in range(len(PULSES)))
    centres = [moment if k == shape else 1e3 for k in range(len(PULSES))]
    times = around(moment, width)
    total = sum(integral((times - c) / width) for integral, c in zip(PULSES.values(), centres))
    run = model(f"s' = 1; x' = ({pulses})/w; {arguments}; s(0) = 0; x(0) = 1").simulate(
        times, {"w": width, **{f"c{k}": c for k, c in enumerate(centres)}}, scheme=scheme, rtol=rtol
    )
    assert run["x"] == pytest.approx(1 + total - total[0], rel=MARGIN * rtol)


@schemes("auto", "rodas")
@drawn
@given(omega=decades(-1, 1), gap=decades(-7, 0), rtol=tolerances)
def test_a_wave_switches_a_rate_and_fires_events(scheme, omega, gap, rtol):
    text = "s' = omega; y' = 1 if sin(s) > level else 0; n' = 0; when sin(s) > level: n = n + 1"
    times, start = np.linspace(0, END, 301), np.arcsin(1 - gap) + 1e-3 * (gap == 1)
    run = model(text).simulate(
        times, {"omega": omega, "level": np.sin(start)}, {"s": 0, "y": 1, "n": 0}, scheme, rtol=rtol
    )
    turns, phase = np.divmod(omega * times, 2 * np.pi)
    open_for = np.pi - 2 * start
    assert run["y"] == pytest.approx(1 + (turns * open_for + np.clip(phase - start, 0, open_for)) / omega, rel=1e-7)
    assert [event.t for event in run.events] == pytest.approx(np.arange(start, omega * END, 2 * np.pi) / omega)
    assert run["n"].tolist() == (turns + (phase > start)).tolist()


@schemes("auto")
@drawn
@given(moment=moments, gaps=st.tuples(decades(-6, 0), decades(-6, 0)))
def test_roots_that_lie_close_together(scheme, moment, gaps):
    a, b, c = np.cumsum([moment, *gaps])
    run = model("s' = 1; y' = 0; when (s - a)*(s - b)*(s - c) > 0: y = y + 1; s(0) = 0; y(0) = 0").simulate(
        [0, END], {"a": a, "b": b, "c": c}, scheme=scheme
    )
    assert [event.t for event in run.events] == pytest.approx([a, c], rel=1e-12)


@pytest.mark.parametrize("scheme", ["auto", "rodas"])
@drawn
@given(k=decades(0, 7), moment=moments, width=decades(-4, 0), rtol=tolerances)
def test_a_stiff_state_behind_a_brief_switch(scheme, k, moment, width, rtol):
    times = around(moment, width)
    run = model("s' = 1; x' = k*((3 if abs(s - c) < w else 1) - x); s(0) = 0; x(0) = 1").simulate(
        times, {"k": k, "c": moment, "w": width}, scheme=scheme, rtol=rtol, keep=["x", "peak(x)"]
    )
    on, off = (-np.expm1(-k * np.maximum(times - edge, 0)) for edge in (moment - width, moment + width))
    # The switch is located to the rounding of `s`, which the fast state magnifies.
    allowed = MARGIN * rtol + 1e-11 * k
    assert run["x"] == pytest.approx(1 + 2 * (on - off), rel=allowed)
    assert run["peak(x)"] == pytest.approx(1 - 2 * np.expm1(-2 * k * width), rel=allowed)


@schemes("auto")
@drawn
@given(moment=moments, width=decades(-4, 0), omega=decades(-1, 1.5), rtol=tolerances)
def test_peaks_of_outputs_that_no_state_follows(scheme, moment, width, omega, rtol):
    text = "s' = 1; s(0) = 0; bell = exp(-((s - c)/w)^2); ramp = s if c < s < c + w else 0; wave = exp(s/50)*sin(f*s)"
    keep = ["peak(bell)", "peak_time(bell)", "peak(ramp)", "peak(wave)"]
    run = model(text).simulate([0, END], {"c": moment, "w": width, "f": omega}, scheme=scheme, rtol=rtol, keep=keep)
    tops = np.append(np.arange(np.pi - np.arctan(50 * omega), omega * END, 2 * np.pi) / omega, END)
    highest = (np.exp(tops / 50) * np.sin(omega * tops)).max()
    assert [run[name] for name in keep] == pytest.approx([1, moment, moment + width, highest], rel=1e-9)


@pytest.mark.parametrize("scheme", ["taylor30", "dop853"])
def test_a_step_with_several_turns_has_its_peak(scheme):
    # The quartic is exact for these schemes, so their steps grow until one holds its three turns.
    run = Model("s' = 1; x' = -(s - 60)*(s - 70)*(s - 78); s(0) = 0; real x").simulate(
        [0, 79], initial={"x": 0}, scheme=scheme, keep="peak_time(x)"
    )
    assert run["peak_time(x)"] == pytest.approx(60, rel=1e-6)


def test_members_of_a_sweep_meet_their_own_pulses():
    text = (
        "s' = 1; x' = exp(k*log(s/h) - s/h - c)/h; y' = 1 if cos(s/h) > 0.999 else 0; s(0) = 1e-9; x(0) = 1; y(0) = 0"
    )
    shapes = np.geomspace(10, 500, 37)
    values = {"k": shapes, "h": 50 / shapes, "c": gammaln(shapes + 1)}
    times = np.linspace(0, END, 51)
    runs = model(text).sweep(times, values)
    assert runs["x"] == pytest.approx(1 + gammainc(shapes[:, None] + 1, times * shapes[:, None] / 50), rel=2e-8)
    alone = model(text).sweep(times, {name: value[5] for name, value in values.items()})
    assert np.array_equal(alone["y"], runs["y"][5])


@pytest.mark.parametrize("scheme", ["dopri5", "dop853"])
def test_outputs_and_peaks_in_a_step_that_an_event_cuts_short(scheme):
    times = np.linspace(0, 4, 401)
    run = Model("x' = cos(t); n' = 0; when x < -0.01: n = n + 1; x(0) = 0; n(0) = 0; real x").simulate(
        times, scheme=scheme, dt=10, rtol=1e-6, keep=["x", "peak(x)"]
    )
    assert run["x"] == pytest.approx(np.sin(run.t), abs=1e-5) and run["peak(x)"] == pytest.approx(1, rel=1e-5)


def test_each_group_meets_its_pulse():
    text = "index i in 1..3; s[i]' = i; x[i]' = exp(-((s[i] - 90)*100)^2)*100/sqrt(pi); s[i](0) = 0; x[i](0) = 1"
    assert Model(text).simulate([0, END])["x"][-1] == pytest.approx([2, 3 / 2, 4 / 3], rel=1e-8)


def test_each_node_meets_a_pulse_and_a_band_that_travel():
    run = Model("""
        space z in [0, 1]
        x' = exp(-((t - 40 - z)*100)^2)*100/sqrt(pi) + (100 if 0 < t - 70 - z < 0.01 else 0)
        y' = 1 if sin(t) > 0.9999 else 0
        x(0) = 1; y(0) = 0
    """).simulate([0, END], grid=4)
    assert run["x"][-1] == pytest.approx([3] * 5, rel=1e-6)
    assert run["y"][-1] == pytest.approx([32 * np.arccos(0.9999)] * 5, rel=1e-8)


def test_a_spike_in_a_table_of_a_state():
    spike = Table([60, 60.01, 60.02], [0, 100, 0])
    run = Model("table b(t); s' = 1; x' = b(s); s(0) = 0; x(0) = 1").simulate([0, END], {"b": spike})
    assert run["x"][-1] == pytest.approx(2, rel=1e-9)


def test_the_echo_of_a_pulse():
    text = "u = (t - 5)*100; x' = -200*u*exp(-u^2); y' = (x(t - 80) - 1)*100/sqrt(pi); x(0) = 1; y(0) = 1"
    assert Model(text).simulate([0, END])["y"][-1] == pytest.approx(2, rel=1e-5)


def test_a_singular_monitor_is_passed():
    from scipy.special import sici

    run = Model("x' = sin(t - 3.3)/(t - 3.3); x(0) = 1; real x").simulate([0, 10])
    assert run["x"][-1] == pytest.approx(1 + sici(3.3)[0] + sici(6.7)[0], rel=1e-8)
    assert run.steps < 300


@pytest.mark.parametrize("rtol", [1e-5, 1e-6, 1e-8])
def test_no_place_of_a_pulse_fools_the_estimate(rtol):
    centres, times = np.linspace(30, 70, 400), np.linspace(0, END, 401)
    runs = model("x' = exp(-(t - c)^2); x(0) = 1").sweep(times, {"c": centres}, scheme="dop853", rtol=rtol)
    exact = 1 + np.sqrt(np.pi) / 2 * (1 + erf(times - centres[:, None]))
    assert np.abs(runs["x"] / exact - 1).max() < MARGIN * rtol


@schemes("dopri5")
@drawn
@given(depth=decades(-6, -2), rtol=tolerances)
def test_a_short_season_is_not_judged_by_the_branch_beyond_it(scheme, depth, rtol):
    run = model("s' = 1; x' = max(0, cos((s - 50)/20) - 1 + d); s(0) = 0; x(0) = 0").simulate(
        [0, END], {"d": depth}, scheme=scheme, rtol=rtol
    )
    edge = 2 * np.arcsin(np.sqrt(depth / 2))
    exact = 40 * (edge**3 / 3 - edge**5 / 30 + edge**7 / 840 - edge**9 / 45360)
    # Starting from 0, x is held to the tolerance of a millionth of s.
    assert run["x"][-1] == pytest.approx(exact, abs=MARGIN * rtol * (exact + 50e-6))


@schemes("auto", "dopri5", "rodas", but="taylor")
@drawn
@given(power=st.floats(0.5, 5), since=decades(-2, 1), rtol=decades(-9, -3))
def test_the_first_values_of_a_ramp(scheme, power, since, rtol):
    run = model("x' = max(t - 10, 0)^p; x(0) = 0").simulate(
        [0, 10 + since, END], {"p": power}, scheme=scheme, rtol=rtol
    )
    exact = np.array([0, since, END - 10]) ** (power + 1) / (power + 1)
    assert run["x"] == pytest.approx(exact, rel=MARGIN * rtol, abs=1e-15 * rtol)


def test_a_sigmoid_that_overflows_leaves_the_rest_of_the_jacobian():
    model = Model("space z in [0, 1]; x' = diff(x, z, 2) + 1/(1 + exp(900 - 10*t)) + 1/(1 + exp(1000*x)); x(0) = 1")
    run = model.simulate([0, END], scheme="rodas", grid=10, max_steps=1000)
    assert run["x"][-1] == pytest.approx(11, rel=1e-8)


def test_taylor_says_that_a_rate_may_have_no_series():
    with pytest.raises(SimulationError, match="no Taylor series"):
        Model("x' = sqrt(t); x(0) = 1").simulate([0, 1], scheme="taylor")


@schemes("auto", but="taylor")
@drawn
@given(moment=moments, power=st.sampled_from([0.5, 1, 2, 8]), rtol=decades(-12, -4))
def test_ramps_from_nothing_guarded_densities_and_high_powers(scheme, moment, power, rtol):
    text = """
        x' = (t - c)^p if t > c else 0; y' = exp(-2*log((t - c)/2)^2)/(t - c) if t > c else 0
        s' = 1/c; z' = (s*exp(1 - s))^k; k = 20000; x(0) = 0; y(0) = 1; s(0) = 0; z(0) = 1
    """
    run, span = model(text).simulate([0, END], {"c": moment, "p": power}, scheme=scheme, rtol=rtol), END - moment
    density = np.sqrt(np.pi / 8) * (1 + erf(np.sqrt(2) * np.log(span / 2)))
    pulse = moment * np.sqrt(2 * np.pi / 20000) * np.exp(1 / 240_000)
    exact = [span ** (power + 1) / (power + 1), 1 + density, 1 + pulse]
    assert [run[x][-1] for x in "xyz"] == pytest.approx(exact, rel=MARGIN * rtol + 1e-11)


def test_saturating_incidence_keeps_a_tiny_prevalence():
    run = Model("x' = 1 - exp(-x) - 2*x; y' = log(1 + y) - 2*y; x(0) = 1e-12; y(0) = 1e-12").simulate([0, END])
    assert [run["x"][-1], run["y"][-1]] == pytest.approx([1e-12 * np.exp(-END)] * 2, rel=1e-7, abs=0)
