"""Which flows fire, and what is refused."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epigen
from epigen import ArgumentError, ModelError, SimulationError
from epigen.transforms.markov_chain.chain import as_markov_chain

SCHEMES = {"gillespie": {}, "binomial": {"dt": 0.05}, "langevin": {"dt": 0.05}}
DIMERS = "P' = 2*split - 2*join; D' = join - split; join = k*P*(P - 1)/2; split = D; reaction join, split"


def flows(model):
    model = epigen.Model(model) if isinstance(model, str) else model
    return [line.strip() for line in repr(model.scheme("gillespie")).splitlines()[1:]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S' = -b*S*I; I' = b*S*I - g*I", ["S -> I : b*S*I", "I -> : g*I"]),
        ("S' = -b*S*I; I' = b*S*I; C' = b*S*I", ["S -> I + C : b*S*I"]),
        ("S -> I : b*S*I; C' = b*S*I", ["S -> I + C : b*S*I"]),
        ("I -> R : g*I; death: I -> : g*I; C' = death", ["I -> R : g*I", "death: I -> C : g*I"]),
        ("-> S : m; M' = m - m*M", ["-> S : m", "-> M : m", "M -> : m*M"]),
        ("I' = -0.2*I; W' = 0.1*I - W; R' = 0.2*I", ["I -> R : I/5", "-> W : I/10", "W -> : W"]),
        (DIMERS, ["join: 2 P -> D : k*P*(P - 1)/2", "split: D -> 2 P : D"]),
        ("A' = -r; B' = r; r = f*A - b*B; reversible reaction r", ["A -> B : f*A", "B -> A : b*B"]),
        (
            "B' = r/V; r = V*(f - b*B); reversible reaction r",
            ["-> B : V*f", "B -> : V*b*B", "One B is 1/V of the state."],
        ),
        ("B' = r; r = f*(9 - B); reaction r", ["r: -> B : f*(9 - B)"]),
        ("X' = -d*(1 - e)*X; 0 <= e <= 1", ["X -> : d*(1 - e)*X"]),
        ("X' = a*(1 + cos(t)/2) - d*(1 - sin(t))*X", ["-> X : a*(cos(t)/2 + 1)", "X -> : d*(1 - sin(t))*X"]),
        (
            "A' = -r; B' = r; r = k*(A - B) if t > 1 else 0; reversible reaction r",
            ["A -> B : (k*A if t > 1 else 0)", "B -> A : (k*B if t > 1 else 0)"],
        ),
        (
            "a: S -> : S; E' = p*a; E -> I : E in 2 stages",
            ["S -> E_1 : p*S", "S -> : (1 - p)*S", "E_1 -> E_2 : 2*E_1", "E_2 -> I : 2*E_2"],
        ),
        ("index i in 1..3; a: X[i] -> : X[i]; total = sum(a[i], i); C' = total", ["a[i]: X[i] -> C : X[i]"]),
        ("S -> I : b*S*I; X' = (1 - e)*b*S*I - X", ["S -> I : b*S*I", "-> X : b*(1 - e)*S*I", "X -> : X"]),
        (
            "f = (1 - e)*b*S*I; S' = -f; I' = p*f; A' = (1 - p)*f; C' = f",
            ["S -> I + C : b*p*(1 - e)*S*I", "S -> A + C : b*(1 - e)*(1 - p)*S*I"],
        ),
        ("a: S -> I : S; C' = p*a", ["S -> I + C : p*S", "S -> I : (1 - p)*S"]),
        ("a: S -> : S; I' = p*a; A' = (1 - p)*a", ["S -> I : p*S", "S -> A : (1 - p)*S"]),
        ("a: E -> I : E in 2 stages; C' = a", ["E_1 -> E_2 : 2*E_1", "a: E_2 -> I + C : 2*E_2"]),
        ("index i, j in 1..3; a: X[i] -> Y[i] : X[i]; C' = sum(a[j], j)", ["a[i]: X[i] -> Y[i] + C : X[i]"]),
        (
            "index i, j in 1..3; a[i, j]: X[i] -> Y[j] : X[i]; C[j]' = r[j]*sum(a[i, j], i)",
            ["X[i] -> Y[j] + C[j] : r[j]*X[i]", "X[i] -> Y[j] : (1 - r[j])*X[i]"],
        ),
        ("index i in 1..99; S[i] -> I[i] : b*S[i]; C[i]' = b*S[i]", ["S[i] -> I[i] + C[i] : b*S[i]"]),
    ],
)
def test_flows(text, expected):
    assert flows(text) == expected


FACTORS = ["(1 - e)", "(1 - u)", "(1 - e*c)", "(1 + a*cos(t))", "(1 - a*cos(t))", "(c - (c - a)*u)", "e"]
INCIDENCES = ["S*I", "S*I/N", "S*(I + h*A)/(S + I + A)", "S*I/(1 + k*I)"]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(FACTORS), max_size=3),
    st.sampled_from(INCIDENCES),
    st.sampled_from([{"I": "1"}, {"I": "p", "A": "(1 - p)"}]),
)
def test_a_product_of_factors_stays_one_flow(factors, incidence, shares):
    rate = "*".join([*factors, "b", incidence])
    infections = "; ".join(f"S -> {x} : {share}*{rate}" for x, share in shares.items())
    declared = epigen.Model(f"{infections}; I -> : g*I; A -> : r*A").system.flows
    gains = {x: f"{shares.get(x, 0)}*{rate}" for x in "IA"}
    equations = epigen.Model(f"S' = -{rate}; I' = {gains['I']} - g*I; A' = {gains['A']} - r*A")
    found = {frozenset(flow.changes.items()): flow.rate for flow in as_markov_chain(equations.system).flows}
    assert len(found) == len(declared)
    for flow in declared:
        assert (found[frozenset(flow.changes.items())] - flow.rate).cancel() == 0


@pytest.mark.parametrize("scheme", SCHEMES)
def test_movement_between_groups_is_recovered_from_equations(scheme):
    text = "index i, j in 1..3; X[i]' = sum(m[j, i]*X[j], j) - sum(m[i, j], j)*X[i]; m[i, j] = 1; X[i](0) = 5"
    counts = epigen.Model(text).sweep([0, 3], scheme=scheme, runs=50, seed=1, **SCHEMES[scheme])["X"][:, -1]
    assert counts.sum(axis=1) == pytest.approx(15) and counts.std() > 1


TERMS = ["a*S", "a*I", "b*S*I", "b*S*I/(S + I)", "c*R", "c*I*R"]


@settings(max_examples=40)
@given(
    st.lists(st.tuples(*[st.sampled_from(["S", "I", "R", ""])] * 2, st.sampled_from(TERMS), st.booleans()), max_size=5)
)
def test_a_chain_has_the_rates_of_its_model(parts):
    sides, lines = dict.fromkeys("SIR", "0"), ["S -> R : S"]
    for source, target, rate, declared in parts:
        if source != target and (not source or source in rate):
            if declared:
                lines.append(f"{source} -> {target} : {rate}")
            else:
                sides |= {x: f"{sides[x]} {sign} {rate}" for x, sign in ((source, "-"), (target, "+")) if x}
    system = epigen.Model("; ".join([*(f"{x}' = {side}" for x, side in sides.items()), *lines])).system
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epigen.EpigenWarning)
        chain = as_markov_chain(system)
    assert not chain.equations and all((chain.rates[x] - rate).simplify() == 0 for x, rate in system.rates.items())


def test_reactions_survive_text_pickles_substitution_and_sbml(tmp_path):
    model = epigen.Model(DIMERS + "; k = 1; P(0) = 10; D(0) = 0")
    model.save(tmp_path / "dimers.xml")
    copies = [epigen.Model(str(model)), pickle.loads(pickle.dumps(model)), epigen.load(tmp_path / "dimers.xml")]
    for copy in [*copies, model.subs(split="3*D")]:
        assert [flow.split(" : ")[0].split(": ")[-1] for flow in flows(copy)] == ["2 P -> D", "D -> 2 P"]
    assert flows(epigen.Model("X' = 5*batch; batch = 2; reaction batch").subs(batch=3)) == ["batch: -> 5 X : 3"]
    assert epigen.Model("reaction' = -reaction").states == ("reaction",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("N' = r*N*(1 - N/K)", 'No flow leaves "N"'),
        ("X' = -d*(1 - e)*X", "only lessens the loss"),
        ("S' = -b*S*I; I' = b*S*I - I; C' = p*b*S*I", "fires by itself"),
    ],
)
def test_flows_that_may_have_been_meant_otherwise(text, message):
    with pytest.warns(epigen.EpigenWarning, match=message):
        flows(text)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_tally_of_arrivals_includes_those_who_stay(scheme):
    model = epigen.Model("index i, j in 1..20; move[i, j]: X[i] -> X[j] : X[i]/20; C[j]' = sum(move[i, j], i)")
    result = model.sweep([0, 2], {}, {"X": 500, "C": 0}, scheme, runs=20, seed=1, **SCHEMES[scheme])
    assert result["X"].sum(axis=-1) == pytest.approx(10_000)
    assert result["C"][:, -1].mean() == pytest.approx(1000, rel=0.035)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_tally_counts_no_more_than_pass(scheme):
    model = epigen.Model("index i in 1..40; a: S[i] -> I[i] : S[i]; all' = sum(a[i], i); seen[i]' = a[i]/4")
    result = model.sweep(
        [0, 30], {}, {"S": 99, "I": 0, "all": 0, "seen": 0}, scheme, runs=99, seed=1, **SCHEMES[scheme]
    )
    assert result["all"] == pytest.approx(result["I"].sum(axis=-1))
    seen = result["seen"][:, -1]
    assert (seen.mean(), seen.var()) == pytest.approx((99 / 4, 99 * 3 / 16), rel=0.07)


def test_rates_that_are_mere_numbers():
    assert epigen.Model("-> I : 0; I(0) = 4").simulate([0, 3], scheme="gillespie", max_steps=9)["I"][-1] == 4
    with pytest.raises(ModelError, match='"-> I : -1" is negative'):
        flows("-> I : -1")


def test_an_event_that_makes_an_uncounted_state_negative():
    with pytest.warns(epigen.EpigenWarning, match='"R" is negative at t = 2. If it may be'):
        epigen.Model("-> I : 1; R' = 0; every 1: R = R - 2; R(0) = 3; I(0) = 0").simulate([0, 3], scheme="gillespie")


def test_exported_equations_keep_their_flows(tmp_path):
    epigen.Model("S' = -b*S*I; I' = b*S*I - g*I; R' = g*I").save(tmp_path / "sir.xml")
    assert flows(epigen.load(tmp_path / "sir.xml")) == ["S -> I : b*S*I", "I -> R : g*I"]


@pytest.mark.parametrize("scheme", ["gillespie", "binomial"])
def test_a_concentration_moves_by_one_over_its_volume(scheme):
    model = epigen.Model("X' = -decay/V; decay = X*V; V = 3; X(0) = 100/V; reaction decay")
    amounts = 3 * model.sweep([0, 1, 60], scheme=scheme, runs=20_000, seed=1, **SCHEMES[scheme])["X"]
    p = np.exp(-1)
    assert (amounts[:, 1].mean(), amounts[:, 1].var()) == pytest.approx((100 * p, 100 * p * (1 - p)), rel=0.03)
    assert not amounts[:, 2].any()
    volumes = np.arange(1, 101)
    assert not model.sweep([0, 60], {"V": volumes}, scheme=scheme, seed=1, **SCHEMES[scheme])["X"][:, -1].any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S' = -v; V' = v", r'cannot be recovered.*"S -> V : v".*"S" is empty'),
        ("x' = -x; real x", '"x" may be negative'),
        ("S -> 0.5 I : S", "S -> 0.5 I : S.*no whole number"),
        ("X' = a*r - s; r = 1*X; s = 2*X; reaction r, s", 'do not change "X" by whole multiples'),
        ("I' = -r; V' = n*r - V; r = 2*I; reaction r", "other terms change it too"),
        ("a: S -> I : S; C' = p*a; D' = q*a", 'C and D each count a share of "a"'),
        ("X' = 0", "no flow"),
        ("next(X) = X/2", "discrete time"),
        ("X' = -X(t - 1)", "has a delay"),
        ("space z in [0, 1]; X -> : X", "has space"),
        ("age a in [0, 1]; X -> : X; at a = 0: X = 1", "has age"),
        ("X' = -r; r = 2*X; reaction X", "not a state"),
        ("X' = -r; r = 2*X; reaction q", '"q"'),
    ],
)
def test_models_that_are_refused(text, message):
    with pytest.raises(ModelError, match=message):
        epigen.Model(text).compile("gillespie")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_faults_of_a_run_are_named(scheme):
    solver = epigen.Model("""
        index i in ["north", "south"]
        S[i] -> I[i] : b[i]*S[i]/c
        when t >= 1: S[i] = share*S[i]
        b[i] = 0; c = 1; share = 1; S[i](0) = 5; I[i](0) = 0
    """).compile(scheme)
    cases = [
        ({}, {"S": [5, 0.5]}, ArgumentError, r'"S\[south\]" is not a whole number'),
        ({}, {"I": 1e-9}, ArgumentError, "not a whole number"),
        ({}, {"I": [-1, 0]}, ArgumentError, r'"I\[north\]" is not a whole number'),
        ({"b": [1, -1]}, {}, SimulationError, r"S(\[i\]|_2) -> I.* is negative at t = 0"),
        ({"b": 1, "c": 0}, {}, SimulationError, "S.* -> I.* is not a finite number"),
        ({"share": -1}, {}, SimulationError, r'event at t = 1 leaves "S\[north\]" negative'),
        *([({"share": 0.5}, {}, SimulationError, "not a whole number")] if scheme != "langevin" else []),
    ]
    for parameters, initial, error, message in cases:
        for run in (solver.simulate, solver.sweep):
            with pytest.raises(error, match=message):
                run([0, 2], parameters, initial, seed=1, **SCHEMES[scheme])
    assert solver.simulate([0], initial={"S": 0.07 * 100}, **SCHEMES[scheme])["S"].tolist() == [[7, 7]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> V : 3; S(0) = 2; V(0) = 0", 'flow "S -> V : 3" took "S" below 0'),
        ("index i in 1..99; S[i] -> : 3; S[i](0) = 2", r'flow "S\[i\] -> : 3" took "S\[\d+\]" below 0'),
        ("-> X : 5*cos(t); X(0) = 0", r"5\*cos\(t\)\" is negative"),
        ("-> X : 1/abs(t - 2); X(0) = 0", "no finite bound just after t = 2"),
        ("-> X : 1/Y; Y -> : Y; X(0) = 0; Y(0) = 1", '"-> X : 1/Y" is not a finite number'),
        ("-> X : 1; -> Y : -A/2; A -> : 1000*A; X(0) = 0; Y(0) = 0; A(0) = 1", "is negative at t = 0\\."),
        ("-> X : X^2; X(0) = 9", "reached only t = .* firings"),
    ],
)
def test_exact_runs_that_cannot_go_on(text, message):
    with pytest.raises(SimulationError, match=message):
        epigen.Model(text).simulate([0, 50], scheme="gillespie", seed=1, max_steps=10**6)


def test_a_rate_that_is_zero_but_for_rounding_is_not_negative():
    model = epigen.Model("-> X : X*(1 - X/K); -> Y : (1 - p - q)*X; X(0) = 1; Y(0) = 0; p = 0.9; q = 0.1")
    sizes = np.arange(1, 200)
    assert (model.sweep([0, 99], {"K": sizes}, scheme="gillespie", seed=1)["X"][:, -1] == sizes).all()
