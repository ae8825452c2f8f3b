"""R0 and steady states where groups, delays, space and age meet, against closed forms and separate numpy code."""

import numpy as np
import pytest
import sympy as sp
from conftest import in_arrays_above
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import lambertw

import epigen
from epigen import Model, Table


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def contacts(size):
    return np.random.default_rng(size).uniform(0.5, 1.5, (size, size)) / size


def elasticity(function, value):
    return (np.log(function(value * (1 + 1e-6))) - np.log(function(value * (1 - 1e-6)))) / 2e-6


@pytest.mark.parametrize("size", [2, 14])
class TestGroups:
    def test_a_latent_delay_for_each_group(self, size):
        model = Model(f"""
            index i, j in 1..{size}
            new[i] = b*S[i]*sum(C[i, j]*I[j], j)
            S[i]' = m - new[i] - m*S[i]
            I[i]' = exp(-m*tau[i])*new[i](t - tau[i]) - g*I[i]
            b = 2; g = 0.5; m = 0.1; S[i](0) = 1; I[i](0) = 0.01
        """)
        C, tau = contacts(size), np.linspace(1, 3, size)
        K, values = 4 * np.exp(-0.1 * tau)[:, None] * C, {"C": C, "tau": tau}
        assert model.R0(values) == pytest.approx(radius(K), rel=1e-10)
        expected = elasticity(lambda m: radius(np.exp(-m * tau)[:, None] * C), 0.1)
        found = model.elasticities(values)
        assert (found["m"], found["tau"].sum()) == pytest.approx((expected, expected), rel=1e-6)

    def test_stays_of_fixed_length(self, size):
        model = Model(f"""
            index i, j in 1..{size}
            new[i] = S[i]*sum(C[i, j]*I[j], j)
            S[i]' = -new[i]; I[i]' = new[i] - new[i](t - tau[i]); R[i]' = new[i](t - tau[i])
            S[i](0) = 0.9; I[i](0) = 0.1; R[i](0) = 0
        """)
        C, tau = contacts(size), np.linspace(1, 3, size)
        assert model.R0({"C": C, "tau": tau}) == pytest.approx(radius(C * tau), rel=1e-10)

    def test_space_stages_and_an_integral(self, size):
        model = Model(f"""
            index i, j in 1..{size}; space z in [0, 2]
            infection: S[i] -> E[i] : S[i]*sum(C[i, j]*(I[j] + integral(I[j], z)), j)
            E[i] -> I[i] : s*E[i] in 2 stages
            E[i] -> : m*E[i]
            S[i]' = m - m*S[i]; I[i]' = diff(I[i], z, 2) - I[i]
            s = 0.5; m = 0.1; S[i](0) = 1; E[i](0) = 0; I[i](0) = exp(-z)
        """)
        assert model.R0({"C": contacts(size)}) == pytest.approx(3 * radius(contacts(size)) / 1.1**2, rel=1e-10)
        endemic = model.steady_states({"C": np.full((size, size), 1 / size)})[-1]
        assert endemic.stable and endemic["S"] == pytest.approx([1.1**2 / 3] * size)

    def test_an_outbreak_from_seeds_in_one_place(self, size):
        model = Model(f"""
            index i, j in 1..{size}; space z in [0, 1]
            S[i]' = -S[i]*sum(I[j], j); I[i]' = S[i]*sum(I[j], j) - I[i] + diff(I[i], z, 2)
            S[i](0) = i; I[i](0) = exp(-z)
        """)
        assert model.R0({}) == pytest.approx(size * (size + 1) / 2)

    def test_a_product_and_tables(self, size):
        model = Model(f"""
            index i, j in 1..{size}; index k in 1..3; table q[i](t)
            S[i] + I[i] -> 2 I[i] : prod(1 - e[k], k)*S[i]*(1 - prod(1 - q[j]*C[i, j]*I[j], j))
            I[i] -> S[i] : g*I[i]
            g = 0.1; S[i](0) = 1; I[i](0) = 0
        """)
        C, e, q = contacts(size), np.array([0.1, 0.2, 0.5]), np.linspace(1, 2, size)
        tables = [Table([0, 2], [0, 2 * value]) for value in q[:-1]] + [q[-1]]
        for values in ({"q": q}, {"q": tables, "t": 1}):
            values |= {"C": C, "e": e}
            assert model.R0(values) == pytest.approx(3.6 * radius(C * q), rel=1e-10)
            assert model.elasticities(values)["e"] == pytest.approx(-e / (1 - e))


def test_steady_states_of_groups_with_a_delay():
    model = Model("""
        index i, j in ["young", "old"]
        I[i]' = b*(1 - I[i])*sum(I[j](t - tau), j)/2 - g[i]*I[i]
        b = 2; tau = 1.5
    """)
    free, endemic = model.steady_states({"g": {"old": 1, "young": 1}})
    assert free.eigenvalues[0] == pytest.approx(lambertw(3 * np.exp(1.5)) / 1.5 - 1) and free.stable is False
    assert endemic.stable and endemic["I"] == pytest.approx([0.5, 0.5])
    assert model.conservation_laws() == []


def test_a_delay_that_holds_part_of_a_total():
    model = Model("""
        index i in 1..2
        S[i]' = -b[i]*S[i]*I[i] + I[i](t - 2); I[i]' = b[i]*S[i]*I[i] - I[i]
        S[i](0) = 0.7; I[i](0) = 0.1
    """)
    assert model.steady_states({"b": [2, 4]})[-1]["I"] == pytest.approx([0.5 / 3, 0.75 / 3])


@in_arrays_above(0)
def test_a_delayed_loss_that_overshoots_is_no_threshold():
    model = Model("index i, j in 1..3; I[i]' = (1 - I[i])*sum(I[j], j)/6 - I[i](t - tau)")
    assert model.R0({"tau": 0.1}) == pytest.approx(0.5)
    with pytest.raises(epigen.AnalysisError, match="no threshold"):
        model.R0({"tau": 3})


class TestAgeSinceInfection:
    KERNEL = "age a in [0, 40] for I, R; force = integral(b*a*exp(-a/4)*I, a); R' = g*I - m*R; I' = -(g + m)*I\n"
    VALUES = "b = 0.001; g = 0.25; m = 0.02; S(0) = 990; I(0) = 5 if a < 2 else 0; R(0) = 0\n"
    PER_HEAD = quad(lambda a: 0.001 * a * np.exp(-0.52 * a), 0, 40)[0]

    def test_an_outbreak_counts_its_seeds_back(self):
        model = Model(self.KERNEL + self.VALUES + "S' = -force*S; at a = 0: I = force*S")
        assert model.R0({}) == pytest.approx(1000 * self.PER_HEAD, rel=1e-9)
        assert model.R0({"S": 90}) == pytest.approx(model.R0({}, at={"S": 100}), rel=1e-9)
        assert float(model.R0().subs(model.system.defaults)) == pytest.approx(1000 * self.PER_HEAD, rel=1e-9)
        assert [point["S"] for point in model.steady_states()] == pytest.approx([1000])

    def test_demography(self):
        model = Model(self.KERNEL + self.VALUES + "S' = 10 - (force + m)*S; C' = force*S; at a = 0: I = force*S")
        assert model.R0({}) == pytest.approx(500 * self.PER_HEAD, rel=1e-9)
        found = model.elasticities({})
        assert (found["b"], found["g"], found["m"]) == pytest.approx((1, -0.5 / 0.52, -1 - 0.04 / 0.52), rel=1e-6)
        free, endemic = model.steady_states()
        assert (free.stable, endemic.stable, endemic["S"]) == (False, True, pytest.approx(1 / self.PER_HEAD))
        assert free.eigenvalues[0] == pytest.approx(np.sqrt(0.5) - 0.52, rel=1e-6)
        assert endemic["I"] == pytest.approx((10 - 0.02 / self.PER_HEAD) * np.exp(-0.27 * endemic.grid["a"]), rel=1e-6)

    def test_a_latent_class_and_a_reservoir_are_transitions(self):
        model = Model(
            self.KERNEL
            + self.VALUES
            + """
            S' = 10 - (force + w*W + m)*S; E' = (force + w*W)*S - (s + m)*E; at a = 0: I = s*E
            W' = 3*integral(I, a) - 2*W; s = 0.18; w = 0.0001
        """
        )
        expected = 450 * (self.PER_HEAD + 0.00015 * (1 - np.exp(-0.27 * 40)) / 0.27)
        assert (model.R0({}), float(model.R0().subs(model.system.defaults))) == pytest.approx((expected,) * 2, rel=1e-9)
        assert model.steady_states()[-1]["S"] == pytest.approx(500 / expected)

    def test_closed_groups_with_an_open_age(self):
        model = Model("""
            index i, j in 1..2; age a in [0, inf] for I
            new[i] = S[i]*sum(C[i, j]*integral(I[j], a), j)
            S[i]' = -new[i] + integral(g*I[i], a); I[i]' = -g*I[i]; at a = 0: I[i] = new[i]
            g = 0.5; S[i](0) = i; I[i](0) = exp(-a)
        """)
        values = {"C": np.array([[1, 0.5], [0.25, 1]])}
        assert model.R0(values) == pytest.approx(radius([[4, 2], [1.5, 6]]), rel=1e-9)
        endemic, totals = (
            model.steady_states(values)[-1],
            model.aggregate().steady_states({"C_1_1": 1, "C_1_2": 0.5, "C_2_1": 0.25, "C_2_2": 1})[-1],
        )
        infected = [2, 3] - endemic["S"]
        assert endemic["S"] * (values["C"] @ infected) == pytest.approx(0.5 * infected) and endemic.stable
        assert endemic["I"] == pytest.approx(0.5 * infected[:, None] * np.exp(-0.5 * endemic.grid["a"]), rel=1e-6)
        assert [totals["S_1"], totals["S_2"]] == pytest.approx(endemic["S"])


def test_hosts_with_age_and_vectors_without():
    model = Model("""
        age a in [0, 50] for S, I
        S -> I : p*V*S; I -> : I; at a = 0: S = 1/50
        M' = r*(M + V)*(1 - (M + V)/K) - q*M*integral(I, a) - M; V' = q*M*integral(I, a) - V
        p = 0.5; q = 0.4; r = 2; K = 20; M(0) = 1; V(0) = 0; S(0) = 1/50; I(0) = 0
    """)
    assert model.R0({}) == pytest.approx(np.sqrt(2 * 49 / 50), rel=1e-9)
    assert model.R0({"r": 0.5}) == 0

    def excess(V):
        infected = quad(lambda a: V / 100 * (np.exp(-V * a / 2) - np.exp(-a)) / (1 - V / 2), 0, 50)[0]
        return 0.4 * (10 - V) * infected - V

    assert model.steady_states()[-1]["V"] == pytest.approx(brentq(excess, 1e-3, 1), rel=1e-7)


def test_groups_with_age():
    model = Model("""
        index i, j in 1..2; age a in [0, 10]; table mu[i](a)
        S[i] -> I[i] : S[i]*sum(C[i, j]*integral(I[j], a), j)
        I[i] -> R[i] : I[i]; S[i] -> : mu[i]*S[i]; I[i] -> : mu[i]*I[i]; R[i] -> : mu[i]*R[i]
        at a = 0: S[i] = 1
    """)
    C, mu = contacts(2), np.array([0.1, 0.3])
    years = [quad(lambda a, m=m: np.exp(-m * a) * (1 - np.exp(-a)), 0, 10)[0] for m in mu]
    values = {"C": C, "mu": Table([0, 10], [mu, mu])}
    assert model.R0(values) == pytest.approx(radius(C * years), rel=1e-9)
    assert model.R0().has(sp.Integral)


def test_births_that_make_up_for_deaths_keep_the_population():
    model = Model("""
        age a in [0, inf]
        S -> I : S*integral(I, a); I -> S : 2*I; S -> : m*S; I -> : m*I; at a = 0: S = integral(m*(S + I), a)
        m = 0.1 if a < 1 else 0.2; S(0) = exp(-a)/2; I(0) = exp(-a)
    """)
    (free,) = model.steady_states()
    assert free.stable and free.totals["S"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("text", "radius"),
    [
        ("S -> I : -c*log(1 - p)*S*I; I -> R : I; p = 0.2; c = 4; S(0) = 1; R(0) = 0", -4 * np.log(0.8)),
        ("S' = c*log(s)*S*I; I' = -c*log(s)*S*I - I; s = 0.1; c = 4; S(0) = 1", -4 * np.log(0.1)),
        ("S -> I : -c*log(1 - p*I)*S; I -> : I; p = 0.2; c = 4; S(0) = 1", 0.8),
        ("T + V -> I : b*T*V; I -> 100 V : I/2; V -> : 3*V; b = 0.002; T(0) = 1000; V(0) = 5000", 40),
        ("S -> I : b*S*W; -> W : g*I; I -> R : g*I; W -> : W; b = 2; g = 0.5; S(0) = 1; R(0) = 0; W(0) = 5", 2),
    ],
)
def test_a_hazard_as_a_logarithm_and_a_seed_that_was_shed(text, radius):
    assert Model(f"{text}; I(0) = 0").R0({}) == pytest.approx(radius, rel=1e-12)


def test_the_order_with_a_state_without_age_that_nothing_reads():
    assert Model("age a in [0, 40] for I; S -> I : b*S*I; I -> R : g*I").scheme("auto").order() == 2
