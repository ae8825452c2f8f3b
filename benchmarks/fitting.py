"""A log-likelihood with its gradient against diffrax and CasADi, its cost in groups, and a whole fit against scipy.

Every solver gets the loosest of many tolerances at which it is accurate enough, and then its quickest settings.
"""

import contextlib
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import casadi as ca
import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.integrate import DOP853, odeint

import epigen

from .timing import best, duration, report

jax.config.update("jax_enable_x64", True)
DATA = Path(__file__).parents[2] / "shared" / "data"
#: The error of a log-likelihood, and that of its gradient in the logarithms beside the largest entry.
ACCURACY = 1e-6
TOLERANCES = 10 ** -np.arange(3, 13, 0.5)
SCIPY = {
    "L-BFGS-B": {"ftol": 1e-10, "eps": 1e-6},
    "BFGS": {"gtol": 1e-3, "eps": 1e-6},
    "SLSQP": {"ftol": 1e-7, "eps": 1e-6},
    "Nelder-Mead": {"xatol": 1e-4, "fatol": 1e-7},
}
SEIR = """
    S -> E : R0*gamma*S*I/N; E -> I : sigma*E; I -> : gamma*I
    N = 763; S(0) = 762; E(0) = 0; I(0) = 1; observe in_bed ~ NegBin(I, k)
"""
GROUPS = """
    index i, j in 1..16
    infection[i]: S[i] -> E[i] : u[i]*S[i]*sum(C[i, j]*I[j]/N[j], j)
    E[i] -> I[i] : sigma*E[i]; I[i] -> R[i] : gamma*I[i]
    S[i](0) = N[i] - 10; E[i](0) = 0; I[i](0) = 10; R[i](0) = 0; u[i] = 0.04; sigma = 0.3; gamma = 0.2
    rho = 0.1; k = 10; cases[i] = rho*incidence(infection[i]); observe cases[i] ~ NegBin(cases[i], k)
"""


class School:
    """What the peers get of a problem: factored rates and the kernel of the likelihood, in the functions of `xp`."""

    name, names, x = "school SEIR", ["R0", "gamma", "sigma", "k"], np.array([6.0, 0.5, 1.2, 30.0])

    def __init__(self):
        self.data = pd.read_csv(DATA / "outbreaks" / "boarding_school.csv")
        self.times, self.y, self.start = np.arange(15.0), self.data.in_bed.to_numpy(float), [762.0, 0.0, 1.0]
        self.model, self.options = epigen.Model(SEIR), {"time": "day"}

    def rates(self, y, p, xp):
        new, onset = p[0] * p[1] / 763 * y[0] * y[2], p[2] * y[1]
        return [-new, new - onset, onset - p[1] * y[2]]

    def terms(self, states, p, xp, rising):
        """`rising` is the logarithm of gamma(k + y)/gamma(k)."""
        mean, k, y = states[2][1:], p[3], self.y
        return rising(k, y) - special.gammaln(y + 1) + k * xp.log(k / (k + mean)) + y * xp.log(mean / (k + mean))


class Rahman:
    name = "Rahman"

    def __init__(self):
        folder = DATA / "outbreaks"
        self.data, nominal = pd.read_csv(folder / "rahman_hiv.csv"), pd.read_csv(folder / "rahman_hiv_parameters.csv")
        self.names, self.x = list(nominal.parameterId), 1.05 * nominal.nominalValue.to_numpy()
        self.times, self.y = self.data.time.to_numpy(float), self.data.prevalence.to_numpy()
        text = (folder / "rahman_hiv.epi").read_text()
        self.model, self.options = epigen.Model(f"{text}\nobserve prevalence ~ Normal(prevalence, 1)"), {}
        first, fixed = self.model.simulate([0], keep=self.model.states), self.model.defaults
        self.start, self.births = [first[x][0] for x in self.model.states], fixed["recruitment_rate"]
        self.deaths = [fixed[f"{x}_death_rate"] for x in self.model.states]

    def rates(self, y, p, xp):
        treated = y[4] + y[5] + y[6]
        infected = y[1] + y[2] + y[3] + treated
        force = p[1] * (p[0] * y[1] + y[2] + p[2] * y[3] + treated / 25) * xp.exp(-p[8] * infected) / (y[0] + infected)
        chain = [self.births, force * y[0], p[4] * y[1], p[5] * y[2], p[3] * y[3]]
        better = [p[6] * y[5], p[7] * y[6]]
        moves = [*(chain[k] - chain[k + 1] for k in range(4)), better[0], better[1] - better[0], chain[4] - better[1]]
        return [move - death * y[k] for k, (move, death) in enumerate(zip(moves, self.deaths))]

    def terms(self, states, p, xp, rising):
        prevalence = 100 - 100 * states[0] / sum(states[k] for k in range(7))
        return -((prevalence - self.y) ** 2) / 2 - np.log(2 * np.pi) / 2


def with_epigen(problem):
    def at(rtol):
        likelihood = problem.model.likelihood(problem.data, problem.names, rtol=rtol, **problem.options)
        return lambda: likelihood.value_and_gradient(problem.x)

    return {"epigen": (at, TOLERANCES)}


def with_diffrax(problem):
    def variant(solver, forward):
        def value(p, rtol):
            term = diffrax.ODETerm(lambda t, y, p: jnp.stack(problem.rates(y, p, jnp)))
            found = diffrax.diffeqsolve(
                term, solver, 0, problem.times[-1], None, jnp.array(problem.start), p, max_steps=512, throw=False,
                saveat=diffrax.SaveAt(ts=problem.times), stepsize_controller=diffrax.PIDController(rtol, rtol),
                adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(checkpoints=64),
            )  # fmt: skip
            gammaln = jax.scipy.special.gammaln
            total = problem.terms(found.ys.T, p, jnp, lambda k, y: gammaln(k + y) - gammaln(k)).sum()
            return total, total

        compiled, x = jax.jit((jax.jacfwd if forward else jax.grad)(value, has_aux=True)), jnp.array(problem.x)
        return lambda rtol: partial(lambda rtol: jax.block_until_ready(compiled(x, rtol))[::-1], jnp.array(rtol))

    ways = product((diffrax.Tsit5(), diffrax.Dopri8()), (True, False))
    return {f"{type(s).__name__}, {'forward' if f else 'reverse'}": (variant(s, f), TOLERANCES) for s, f in ways}


def casadi_call(problem, p, states, options):
    """Return the call of a CasADi function through its buffer, which spares it the conversion of arguments."""

    def rising(k, y):
        # It has no gamma function. The sums of log(k + j) are shared between the counts.
        return ca.vertcat(0, ca.cumsum(ca.log(k + np.arange(y.max()))))[y.astype(int).tolist()]

    total = ca.sum1(problem.terms([states[k, :].T for k in range(len(problem.start))], p, ca, rising))
    buffer, evaluate = ca.Function("f", [p], [total, ca.gradient(total, p)], options).buffer()
    x, value, gradient = problem.x.copy(), np.zeros(1), np.zeros(len(problem.x))
    buffer.set_arg(0, memoryview(x)), buffer.set_res(0, memoryview(value)), buffer.set_res(1, memoryview(gradient))
    return lambda keep=(buffer, x): (evaluate(), value[0], gradient)[1:]


JIT = {
    "jit": True,
    "compiler": "shell",
    "jit_options": {"flags": ["-O1", "-march=native"], "cleanup": False},
    "jit_cleanup": False,
}


def with_cvodes(problem):
    def variant(method, forward):
        def at(rtol):
            y, p = ca.SX.sym("y", len(problem.start)), ca.SX.sym("p", len(problem.x))
            rates = ca.Function("rates", [y, p], [ca.vertcat(*problem.rates(y, p, ca))])
            options = {
                "reltol": rtol,
                "abstol": rtol,
                "linear_multistep_method": method,
                "disable_internal_warnings": True,
            }
            options |= {"nonlinear_solver_iteration": "functional"} if method == "adams" else {}
            run = ca.integrator("run", "cvodes", {"x": y, "p": p, "ode": rates(y, p)}, 0, problem.times, options)
            x = ca.MX.sym("x", len(problem.x))
            mode = {"ad_weight": 0 if forward else 1, "enable_reverse": not forward}
            states = ca.Function("states", [x], [run(x0=problem.start, p=x)["xf"]], mode)
            return casadi_call(problem, x, states(x), {})

        return at

    ways = product(("adams", "bdf"), (True, False))
    return {f"CVODES {m}, {'forward' if f else 'adjoint'}": (variant(m, f), TOLERANCES) for m, f in ways}


def with_fixed_steps(problem):
    """Steps of Dormand and Prince's method of order 8, written out. Nothing controls their error: their number is
    chosen for this one point."""

    def at(steps, options=None):
        p, y, dt = ca.SX.sym("p", len(problem.x)), ca.SX(problem.start), 1 / steps
        states = [y]
        for _ in range(steps * (len(problem.times) - 1)):
            k = []
            for row in DOP853.A:
                stage = y + sum(dt * a * each for a, each in zip(row, k) if a)
                k.append(ca.vertcat(*problem.rates(stage, p, ca)))
            states.append(y := y + sum(dt * b * each for b, each in zip(DOP853.B, k) if b))
        return casadi_call(problem, p, ca.horzcat(*states[::steps]), options or {})

    return at


def loosest(at, settings, problem, truth):
    """Return the first setting that is accurate enough, and whose next one is too."""
    passed = None
    for setting in settings:
        value, gradient = at(setting)()
        gap = abs(np.asarray(gradient) - truth[1]) * problem.x
        if not (abs(value - truth[0]) < ACCURACY and gap.max() < ACCURACY * abs(truth[1] * problem.x).max()):
            passed = None
        elif passed is not None:
            return passed
        else:
            passed = setting
    return passed


def quickest(variants, problem, truth):
    calls = {
        name: at(setting)
        for name, (at, settings) in variants.items()
        if (setting := loosest(at, settings, problem, truth)) is not None
    }
    return min(calls.items(), key=lambda pair: best(pair[1], seconds=0.2))


def gradients(problem):
    # The truth is a peer's, so that epigen is not judged by itself.
    truth = with_fixed_steps(problem)(32)()
    truth = truth[0], truth[1].copy()
    calls = dict(quickest(peer(problem), problem, truth) for peer in (with_epigen, with_diffrax, with_cvodes))
    ours, *peers = times = best(*calls.values(), seconds=3)
    detail = "; ".join(f"{name} {duration(time)}" for name, time in zip(calls, times))
    report(f"{problem.name}: the quicker of diffrax and CasADi / epigen", min(peers) / ours, detail, at_least=5)
    at = with_fixed_steps(problem)
    steps = loosest(at, [1, 2, 3, 4, 6, 8, 12], problem, truth)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        compiled = at(steps, JIT)
    ours, *theirs = best(calls["epigen"], at(steps), compiled)
    for how, time in zip(("interpreted", "compiled to C"), theirs):
        report(f"{problem.name}: CasADi, {steps} fixed steps a row, {how} / epigen", time / ours, duration(time))


def groups():
    values = {"C": epigen.read_matrix(DATA / "contacts" / "uk.csv")}
    values["N"] = epigen.read_matrix(DATA / "contacts" / "uk-population.csv").ravel()
    model, times = epigen.Model(GROUPS), np.arange(121.0)
    counts = np.random.default_rng(0).poisson(model.simulate(times, values)["cases"][1:])
    likelihood = model.likelihood({"t": times[1:], "cases": counts}, ["u", "sigma", "gamma", "rho", "k"], values)
    x = 1.01 * likelihood.start
    run, value, gradient = best(
        lambda: model.simulate(times, values, keep="cases"), lambda: likelihood(x), lambda: likelihood.gradient(x)
    )
    detail = f"{duration(gradient)}; a run {duration(run)}, the value {duration(value)}"
    report("16 groups, 20 parameters: a gradient / a run", gradient / run, detail, at_most=8)


def scipy_fit(problem, starts, method):
    """An optimiser in the logarithms on `odeint`, and the secant method on the signed root of R0's profile."""

    def cost(z):
        p = np.exp(z).tolist()
        states = odeint(
            lambda y, t: problem.rates(y.tolist(), p, np), problem.start, problem.times, rtol=1e-9, atol=1e-9
        )
        with np.errstate(all="ignore"):
            total = problem.terms(states.T, p, np, lambda k, y: special.gammaln(k + y) - special.gammaln(k)).sum()
        return -total if np.isfinite(total) else 1e10

    def minimum(function, z):
        bounds = None if method == "BFGS" else [(-5, 7)] * len(z)
        return optimize.minimize(function, z, method=method, bounds=bounds, options=SCIPY[method])

    top = min((minimum(cost, z) for z in starts), key=lambda found: found.fun)

    def end(side):
        rest = top.x[1:].copy()

        def excess(z0):
            if z0 == top.x[0]:
                return -1.959964
            rest[:] = (found := minimum(lambda others: cost([z0, *others]), rest)).x
            return np.sqrt(2 * max(found.fun - top.fun, 0)) - 1.959964

        return np.exp(optimize.newton(excess, top.x[0], x1=top.x[0] + 0.3 * side, tol=1e-4))

    return -top.fun, end(-1), end(1)


def agrees(fit, answer):
    with warnings.catch_warnings(), contextlib.suppress(RuntimeError):
        warnings.simplefilter("ignore")
        return np.allclose(fit(), answer, rtol=1e-3)
    return False


def whole_fit(count):
    problem = School()
    guess = dict(zip(problem.names, [3.0, 0.5, 1.0, 10.0]))
    offsets = np.vstack([np.zeros(4), np.random.default_rng(0).uniform(-1, 1, (count - 1, 4))])
    starts = np.log(list(guess.values())) + offsets

    def ours():
        fit = problem.model.fit(problem.data, problem.names, guess, starts=count, **problem.options)
        return fit.log_likelihood, *fit.interval("R0")

    peers = {method: partial(scipy_fit, problem, starts, method) for method in SCIPY}
    peers = {method: fit for method, fit in peers.items() if agrees(fit, ours())}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        time, *times = best(ours, *peers.values(), seconds=3)
    detail = f"{duration(time)}; " + ", ".join(f"{name} {duration(each)}" for name, each in zip(peers, times))
    report(f"A fit with one profile, from {count} start(s): scipy / epigen", min(times) / time, detail, at_least=10)


def main():
    if not DATA.is_dir():
        print("The public data are not beside the checkout.")
        return
    for problem in (School(), Rahman()):
        gradients(problem)
    groups()
    for count in (8, 1):
        whole_fit(count)
