"""Work against precision: the default solver against heyoka, solve_ivp and CVODE, at equal achieved error.

The error of a run is the largest relative error of any state at any output time, against heyoka in
extended precision. Each solver runs at a range of tolerances, and a line through its points in log-log
gives its time at the error of the comparison.
"""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import heyoka
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import epigen
from benchmarks.timing import best, duration, report

ERROR = 3e-8
MEMBERS = 1024
ROBERTSON = """
A -> B : k1*A
B -> A : k3*B*C
B -> C : k2*B^2
k1 = 0.04; k2 = 3e7; k3 = 1e4
A(0) = 1; B(0) = 0; C(0) = 0
"""


# The models for heyoka, factored by hand so that they need as few products of series as there can be.
def sirc(S, I, R, C, beta0, epsilon, mu, alpha, delta, gamma, sigma):
    force = (beta0 + beta0 * epsilon * heyoka.cos(2 * np.pi * heyoka.time)) * I
    first, second = force * S, force * C
    return (
        heyoka.sum([heyoka.expression(mu), -mu * S, gamma * C]) - first,
        heyoka.sum([first, sigma * second, -(mu + alpha) * I]),
        heyoka.sum([(1 - sigma) * second, alpha * I, -(mu + delta) * R]),
        delta * R - second - (mu + gamma) * C,
    )


def whooping_cough(x, y, Nbeta0, delta, omega, mu, nu):
    incidence = (Nbeta0 + Nbeta0 * delta * heyoka.sin(omega * heyoka.time)) * (x * y)
    return mu - mu * x - incidence, incidence - (mu + nu) * y


def two_strain(X, Y1, Y2, Z1, Z2, V1, V2, W, beta1, beta2, gamma1, gamma2, sigma1, sigma2, mu):
    force1, force2 = beta1 * (Y1 + V1), beta2 * (Y2 + V2)
    a1, a2, b1, b2 = force1 * X, force2 * X, sigma1 * (force1 * Z2), sigma2 * (force2 * Z1)
    return (
        mu - heyoka.sum([a1, a2, mu * X]),
        a1 - (gamma1 + mu) * Y1,
        a2 - (gamma2 + mu) * Y2,
        gamma1 * Y1 - b2 - mu * Z1,
        gamma2 * Y2 - b1 - mu * Z2,
        b1 - (gamma1 + mu) * V1,
        b2 - (gamma2 + mu) * V2,
        heyoka.sum([gamma1 * V1, gamma2 * V2, -mu * W]),
    )


@dataclass
class Problem:
    model: epigen.Model
    times: np.ndarray
    swept: str = ""
    by_hand: object = None
    curves: dict = field(default_factory=dict)

    def __post_init__(self):
        system = self.model.system
        self.start = [float(system.initial[x]) for x in system.states]
        self.values = [self.model.defaults[name] for name in self.model.parameters]

    def for_heyoka(self, swept=False):
        """Heyoka is quickest with parameters as constants, so only one that varies stays a parameter."""
        values = {**self.model.defaults, **({self.swept: heyoka.par[0]} if swept else {})}
        states = heyoka.make_vars(*self.model.states)
        return list(zip(states, self.by_hand(*states, **values), strict=True))

    def error(self, values, exact):
        with np.errstate(all="ignore"):
            return float(np.max(np.abs(values[..., 1:, :] / exact[..., 1:, :] - 1)))

    def stacked(self, result):
        return np.stack([result[x] for x in self.model.states], axis=-1)


def heyoka_run(problem, system, tol, kind=float):
    integrator = heyoka.taylor_adaptive(
        system, np.array(problem.start, kind), tol=kind(tol), fp_type=kind, fast_math=kind is float
    )
    times = problem.times.astype(kind)

    def run():
        integrator.time, integrator.state[:] = times[0], problem.start
        return integrator.propagate_grid(times)[-1]

    return run


def heyoka_sweep(problem, system, tol, values, width):
    start = np.repeat(np.array(problem.start)[:, None], width, axis=1)
    integrator = heyoka.taylor_adaptive_batch(system, start.copy(), tol=tol, fast_math=True)
    grid = np.repeat(problem.times[:, None], width, axis=1)

    def run():
        out = np.empty((len(values), len(grid), len(start)))
        for i in range(0, len(values), width):
            integrator.set_time(grid[0, 0])
            integrator.state[:], integrator.pars[0] = start, values[i : i + width]
            out[i : i + width] = integrator.propagate_grid(grid)[-1].transpose(2, 0, 1)
        return out

    return run


def scipy_run(problem, rtol):
    system = problem.model.system
    fixed = {x: float(value) for x, value in system.defaults.items()}
    f = sp.lambdify(
        [epigen.t, system.states], [rate.xreplace(fixed) for rate in system.rates.values()], "math", cse=True
    )
    span = problem.times[[0, -1]]
    return lambda: (
        solve_ivp(
            lambda t, y: f(t, y.tolist()), span, problem.start, "DOP853", problem.times, rtol=rtol, atol=1e-40
        ).y.T
    )


def curves(problem, exact, solvers, seconds=6):
    """Return each solver's rows of error and time. All take turns. A run that fails or gives NaN has no row."""
    points = []
    for name, runs in solvers.items():
        for run in runs:
            values = problem.stacked(run()) if name == "epigen" else np.asarray(run())
            if values.shape == exact.shape and 0 < (error := problem.error(values, exact)) < 1e-2:
                points.append((name, error, run))
    times = best(*(run for _, _, run in points), seconds=seconds)
    return {name: np.array([(p[1], time) for p, time in zip(points, times) if p[0] == name]) for name in solvers}


def time_at(points, error=ERROR):
    """Return the time at an error, from a line through the points within a factor of 300 of it."""
    distance = np.abs(np.log(points[:, 0] / error))
    near = points[distance <= max(np.log(300), np.sort(distance)[1])]
    return float(np.exp(np.polyval(np.polyfit(*np.log(near).T, 1), np.log(error))))


def compare(problem, what, ours, peer, target):
    mine, theirs = time_at(ours), time_at(peer)
    report(f"{problem.model.name}, {what} / epigen", theirs / mine, f"{duration(theirs)} / {duration(mine)}", target)


def with_epigen(run, *arguments, **options):
    return {"epigen": [partial(run, *arguments, rtol=rtol, **options) for rtol in 10.0 ** -np.arange(4, 13.1, 0.5)]}


def single(problem):
    solver, system = problem.model.compile(), problem.for_heyoka()
    exact = heyoka_run(problem, system, 1e-30, np.longdouble)().astype(float)
    runs = [heyoka_run(problem, system, tol) for tol in 10.0 ** -np.arange(7, 24.0)]
    problem.curves = curves(problem, exact, {**with_epigen(solver.simulate, problem.times), "heyoka": runs})
    problem.curves |= curves(
        problem, exact, {"solve_ivp": [scipy_run(problem, r) for r in 10.0 ** -np.arange(6, 13.1)]}
    )
    for peer, target in (("heyoka", 1.2), ("solve_ivp", 300)):
        compare(problem, f"one run: {peer}", problem.curves["epigen"], problem.curves[peer], target)


def sweep(problem):
    solver, system = problem.model.compile(), problem.for_heyoka(swept=True)
    values = problem.model.defaults[problem.swept] * np.linspace(0.97, 1.03, MEMBERS)
    width = heyoka.recommended_simd_size()
    exact = heyoka_sweep(problem, system, 1e-24, values, width)()
    ours = with_epigen(solver.sweep, problem.times, {problem.swept: values}, threads=1)
    size = min(
        (width, 2 * width, 4 * width), key=lambda n: best(heyoka_sweep(problem, system, 1e-14, values, n), seconds=0.2)
    )
    runs = [heyoka_sweep(problem, system, tol, values, size) for tol in 10.0 ** -np.arange(9, 22.0)]
    found = curves(problem, exact, {**ours, "heyoka": runs}, 0)
    compare(problem, f"sweep: heyoka in batches of {size}", found["epigen"], found["heyoka"], 1.5)


def stiff(problem):
    import libsbml
    import roadrunner

    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    for name, value in zip(
        (*problem.model.states, *problem.model.parameters), problem.start + problem.values, strict=True
    ):
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(value), parameter.setConstant(name not in problem.model.states)
    for name, rate in problem.model.equations.items():
        rule = model.createRateRule()
        rule.setVariable(name), rule.setMath(libsbml.parseL3Formula(str(rate).replace("**", "^")))

    def cvode(rtol):
        runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        runner.timeCourseSelections = list(problem.model.states)
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, rtol * 1e-8
        runner.integrator.maximum_num_steps, times = 10**6, problem.times.tolist()

        def run():
            runner.reset()
            return runner.simulate(times=times)

        return run

    rates = sp.lambdify(
        [epigen.t, problem.model.system.states],
        [r.xreplace(problem.model.system.defaults) for r in problem.model.system.rates.values()],
    )
    exact = solve_ivp(rates, problem.times[[0, -1]], problem.start, "Radau", problem.times, rtol=1e-13, atol=1e-25).y.T
    solver = problem.model.compile()
    runs = [cvode(rtol) for rtol in 10.0 ** -np.arange(5, 13.1, 0.5)]
    problem.curves = curves(problem, exact, {**with_epigen(solver.simulate, problem.times), "CVODE": runs})
    compare(problem, "one run: CVODE", problem.curves["epigen"], problem.curves["CVODE"], 2)


def growth(problem):
    solver, default = problem.model.compile(), problem.model.defaults[problem.swept]
    sizes = (10_000, 100_000)
    runs = [
        lambda n=n: solver.sweep(problem.times, {problem.swept: default * np.linspace(0.97, 1.03, n)}, keep="I")
        for n in sizes
    ]
    few, many = (seconds / n for seconds, n in zip(best(*runs), sizes, strict=True))
    report("Time per member: 100,000 members / 10,000", many / few, f"{duration(many)} / {duration(few)}", at_most=1.1)


def draw(problems, path):
    figure, axes = plt.subplots(1, len(problems), figsize=(3.4 * len(problems), 3.4), layout="constrained", sharey=True)
    colours = {"epigen": "#D55E00", "heyoka": "#0072B2", "solve_ivp": "#999999", "CVODE": "#009E73"}
    for ax, problem in zip(axes, problems, strict=True):
        for name, points in problem.curves.items():
            ax.loglog(*points.T, "o", markersize=4, color=colours[name], label=name)
        ax.axvline(ERROR, color="0.8", zorder=0)
        ax.set(title=problem.model.name, xlabel="largest relative error")
    markers = {line.get_label(): line for ax in axes for line in ax.lines if line.get_label() in colours}
    figure.legend(markers.values(), markers, loc="outside right center", frameon=False)
    axes[0].set_ylabel("seconds for one run")
    figure.savefig(path, dpi=110)


def main():
    problems = [
        Problem(epigen.load("sirc_seasonal"), np.linspace(0, 50, 51), "beta0", sirc),
        Problem(epigen.load("whooping_cough_seasonal"), np.linspace(0, 100, 101), "Nbeta0", whooping_cough),
        Problem(epigen.load("two_strain"), np.linspace(0, 36500, 101), "beta1", two_strain),
    ]
    for problem in problems:
        single(problem)
        sweep(problem)
    robertson = Problem(epigen.Model(ROBERTSON, "robertson"), np.array([0, *np.logspace(-2, 8, 11)]))
    stiff(robertson)
    growth(problems[0])
    draw([*problems, robertson], Path(__file__).parents[1] / "docs" / "work-precision.png")
