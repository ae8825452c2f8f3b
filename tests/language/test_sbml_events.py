"""Events with priorities, against libroadrunner, and models that are exported and loaded back."""

import random

import libsbml
import numpy as np
import pytest
from conftest import WHOLE_SUITE
from sbml_files import event, sbml

import epigen


def loaded(text, folder):
    (path := folder / "model.xml").write_text(text)
    return epigen.load(path)


def in_roadrunner(text, times, names):
    peer = pytest.importorskip("roadrunner").RoadRunner(text)
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-13
    return np.array(peer.simulate(times=list(times), selections=list(names))).T


def test_priorities_order_the_events_of_one_moment(tmp_path):
    at_1 = "time >= 1"
    events = [
        event(at_1, {"a": "10*a + 1"}, -1),
        event(at_1, {"a": "10*a + 2"}, "5/2"),
        event(at_1, {"early": "a"}, 0, early=True),
        event(at_1, {"late": "a"}, 0.5),
    ]
    run = loaded(sbml({"a": 7, "early": 0, "late": 0}, events=events), tmp_path).simulate([0, 2])
    assert [run[x][-1] for x in ("a", "early", "late")] == [721, 7, 72]


def test_an_event_that_is_set_off_joins_the_queue_by_its_priority(tmp_path):
    """The first event sets off the second and cancels the third. The second does not wait for the fourth."""
    events = [
        event("time >= 1", {"log": "10*log + 1", "flag": 1}, 9),
        event("flag > 0.5", {"log": "10*log + 2", "flag": 0}, "rank"),
        event("time >= 1 && log < 0.5", {"log": "10*log + 3"}, 3, persistent=False),
        event("time >= 1 && log < 0.5", {"log": "10*log + 4"}, 2),
    ]
    model = loaded(sbml({"log": 0, "flag": 0, "rank": 5}, events=events), tmp_path)
    assert model.sweep([0, 2], {"rank": [5, 1]})["log"][:, -1].tolist() == [124, 142]


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([event("x > 2", {"k": 1}, "x")], "priority is not a constant"),
        ([event("x > 2", {"k": 1}, "k")], "priority is not a constant"),
        ([event("x > 2", {"k": 1}, "NaN")], "priority is not a constant"),
        ([event("x > 2", {"k": 1}, 1), event("two <= x", {"k": 2}, "two - 1")], "equal priority"),
        ([event("true", {"k": k}, 1, initial=False) for k in (1, 2)], "equal priority"),
    ],
)
def test_an_order_that_cannot_be_honoured_is_refused(events, cause, tmp_path):
    with pytest.raises(epigen.ModelError, match=f"{cause}.* is not supported"):
        loaded(sbml({"x": 0, "k": 0, "two": 2}, {"x": "k + 1"}, events=events), tmp_path)


def test_equal_priorities_are_read_where_the_moments_differ(tmp_path):
    events = [event("x > 2", {"k": -1}, 1), event("x < 2", {"k": 1}, 1), event("x > 2", {"n": "n + 1"}, 1)]
    assert len(loaded(sbml({"x": 0, "k": 1, "n": 0}, {"x": "k"}, events=events), tmp_path).system.events) == 3


@pytest.mark.parametrize("seed", range(20 if WHOLE_SUITE else 1))
def test_random_events_fire_as_in_roadrunner(seed, tmp_path):
    """Each event notes its number in `log`, and may turn flags on which the others wait."""
    draw, events = random.Random(seed), []
    for k, priority in enumerate(draw.sample(range(-3, 9), 4), 1):
        tests = [draw.choice(["time >= 1", "x > 1.5"]), f"{draw.choice('ab')} {draw.choice('<>')} 0.5", f"n{k} < 1.5"]
        changes = {"log": f"5*log + {k}", f"n{k}": f"n{k} + 1", (flag := draw.choice("ab")): f"1 - {flag}"}
        early, persistent = draw.choice([(False, False), (False, True), (True, False)])
        events.append(event(" && ".join(tests), changes, priority, early, persistent))
    values = dict.fromkeys(["x", "log", "a", "b", "n1", "n2", "n3", "n4"], 0)
    text, times = sbml(values, {"x": 1}, events=events), [0, 1.25, 2]
    run = loaded(text, tmp_path).simulate(times)
    np.testing.assert_allclose([run[x] for x in values], in_roadrunner(text, times, values), atol=1e-9)


def random_model(draw):
    """Return the text of a model with flows, a signed state, switches, and events that set one another off."""

    def number(low=0.1, high=0.9):
        return repr(draw.uniform(low, high))

    force = ["S*I", "S*I/N", "S*min(I, 0.3)", "S*I*(1 + sin(t)/3)", "S*sqrt(I)/2", "S*I*(2 if t > 3.3 else 1)"]
    moments = ["every 2", "every w", "when t > 4", "when t >= 2 and k > 0.01", "when I > 0.2", "when u < -0.4"]
    moments += ["from start when S > 0.5", "when n > 0.5 or t > 6"]
    changes = [f"k = k*{number(0.5)}", "S = S - S/8, R = R + S/8", "n = n + 1", "u = u/2", "I = I/2", "n = 2*n + k"]
    return "\n".join([
        f"infection: S -> I : k*{draw.choice(force)}",
        f"I -> {draw.choice(['R', '2 R', 'R + 0.5 S', ''])} : {number(0.1, 0.3)}*I",
        f"R -> S : R/{draw.randint(3, 30)}",
        f"u' = {draw.choice(['-I', 'cos(t) - u', 'abs(S - 0.6) - 0.3'])}; real u",
        f"N = S + I + R; k = {number(0.5, 1.5)}; n = 0; w = 1.5; seed = {number(0.01, 0.1)}",
        "S(0) = 1 - seed; I(0) = seed; R(0) = 0; u(0) = 0",
        *(f"{draw.choice(moments)}: {draw.choice(changes)}" for _ in range(draw.randint(1, 4))),
    ])  # fmt: skip


def exported(model, folder):
    model.save(path := folder / "model.xml")
    document = libsbml.readSBML(str(path))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    return path


@pytest.mark.parametrize("seed", range(100 if WHOLE_SUITE else 12))
def test_an_export_loads_back_with_the_same_rates_and_events(seed, tmp_path):
    model = epigen.Model(random_model(random.Random(seed)))
    back = epigen.load(exported(model, tmp_path))
    assert (set(back.states), back.defaults) == (set(model.states), {"population_": 1, **model.defaults})
    point = {x: 0.1 * k for k, x in enumerate([epigen.t, *model.system.states, *model.system.parameters], 1)}
    for x, rate in model.equations.items():
        assert float(back.equations[x].subs(point)) == pytest.approx(float(rate.subs(point)), rel=1e-14)
    for ours, theirs in zip(model.system.events, back.system.events, strict=True):
        assert (type(ours.trigger), ours.changes.keys()) == (type(theirs.trigger), theirs.changes.keys())


@pytest.mark.parametrize("seed", range(15) if WHOLE_SUITE else [2])
def test_an_export_runs_the_same_here_and_in_roadrunner(seed, tmp_path):
    model = epigen.Model(random_model(random.Random(seed)))
    path, names = exported(model, tmp_path), [*model.states, "k", "n"]
    back = epigen.load(path)
    for times in (np.arange(9.0), np.arange(3.0, 9)):
        ours, again = (x.simulate(times, rtol=1e-11, atol=1e-14) for x in (model, back))
        np.testing.assert_allclose([again[x] for x in names], [ours[x] for x in names], 1e-8, 1e-12)
        assert [x.number for x in again.events] == [x.number for x in ours.events]
    times = [0, 1.1, 2.6, 4.7, 7.9]
    ours = model.simulate(times, rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose([ours[x] for x in names], in_roadrunner(str(path), times, names), 1e-6, 1e-8)


def test_an_export_keeps_the_order_of_a_cascade(tmp_path):
    """The first event is set off by the second, and so comes after the third."""
    events = "when n > 0.5: n = 10*n + 1; when t > 1: n = 10*n + 2; when t > 1: n = 10*n + 3"
    path = exported(epigen.Model(f"x' = 1; x(0) = 0; n = 0; {events}"), tmp_path)
    assert in_roadrunner(str(path), [0, 2], ["n"])[0, -1] == 231
    assert epigen.load(path).simulate([0, 1], scheme="euler", dt=1)["n"][-1] == 231


def test_a_deep_formula_loads_back(tmp_path):
    rate = "x"
    for _ in range(25):
        rate = f"1 + k*x*({rate})"
    model = epigen.Model(f"x' = {rate}")
    assert epigen.load(exported(model, tmp_path)).equations == model.equations
