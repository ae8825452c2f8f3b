"""Random compartment models with their Markov chains, and other spellings of any model."""

import random
import re
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from epigen import Model
from epigen.system.printing import system_lines


@dataclass
class Compartments:
    """A model's statements and values, and the chain of one infected individual in a disease-free population.

    `moves[j, i]` is the rate from stage `j` to stage `i`, and `offspring[j, i]` that at which `j` makes an `i`
    without leaving. `infections` is the same for new infections. `closed` has the hosts, if their total is constant.
    """

    generator: random.Random
    stages: list
    statements: list = field(default_factory=list)
    values: dict = field(default_factory=dict)
    moves: dict = field(default_factory=dict)
    offspring: dict = field(default_factory=dict)
    infections: dict = field(default_factory=dict)
    healthy: dict = field(default_factory=dict)
    crowded: bool = False
    closed: list = field(default_factory=list)

    def constant(self, low=0.2, high=1.5):
        name = f"k{len(self.values)}"
        self.values[name] = round(self.generator.uniform(low, high), 3)
        return name, self.values[name]

    def flow(self, source, target, rate):
        self.statements.append(f"{source or ''} -> {target or ''} : {rate}")

    def move(self, source, target, rate, value):
        self.flow(source, target, f"{rate}*{source}")
        self.moves[source, target] = self.moves.get((source, target), 0) + value

    def text(self, numbers=False):
        """Return the model, with its constants by name or as numbers."""
        text = "\n".join(self.statements)
        if numbers:
            return re.sub(r"\bk\d+\b", lambda name: str(self.values[name[0]]), text)
        return "\n".join([text, *(f"{name} = {value}" for name, value in self.values.items())])

    def in_groups(self, count):
        """Return copies of the model, in which each group has a mean of the forces of infection, weighted by `C`."""
        varying = r"\b(S|V|I\d|R|W|M|N|force)\b"
        *statements, force = sorted(self.text().splitlines(), key=lambda line: line.startswith("force"))
        mean = re.sub(varying, r"\1[j]", force.removeprefix("force = "))
        lines = [re.sub(varying, r"\1[i]", line) for line in statements]
        return "\n".join([f"index i, j in 1..{count}", *lines, f"force[i] = sum(C[i, j]*{mean}, j)"])

    def seed_grows(self, model):
        """Return whether scipy's run of a model's equations, from a trace of infection, has more of it in the end."""
        system = model.system
        rates = sp.lambdify([system.states], [rate.xreplace(system.defaults) for rate in system.rates.values()])
        infected = np.isin(model.states, self.stages)
        start = np.array([self.healthy.get(x, 0) for x in model.states]) + 1e-30 * infected

        def has_spread(t, y):
            return y[infected].sum() - 1e-15

        has_spread.terminal = True
        tolerance = np.where(infected, 1e-45, 1e-9)
        run = solve_ivp(
            lambda t, y: rates(y), (0, 400), start, "LSODA", [200, 400], events=has_spread, rtol=1e-8, atol=tolerance
        )
        return run.status == 1 or run.y[infected, 1].sum() > max(run.y[infected, 0].sum(), 1e-35)

    def secondary_infections(self):
        """Return the expected number in the long run of generations, by first-step analysis of the jump chain."""
        index, size = {x: k for k, x in enumerate(self.stages)}, len(self.stages)
        stay = {x: 1 / sum(rate for (source, _), rate in self.moves.items() if source == x) for x in index}
        onward, caused = np.zeros((2, size, size))
        for matrix, rates in ((onward, self.moves), (onward, self.offspring), (caused, self.infections)):
            for (source, target), rate in rates.items():
                if target in index:
                    matrix[index[source], index[target]] += rate * stay[source]
        return np.abs(np.linalg.eigvals(np.linalg.solve(np.eye(size) - onward, caused))).max()


def random_model(seed):
    generator = random.Random(seed)
    stages = [f"I{k}" for k in range(1, generator.choice([1, 2, 2, 3, 3, 5]) + 1)]
    model = Compartments(generator, [*stages, "W"] if generator.random() < 0.35 else stages)
    hosts = ["S", *(["V"] if generator.random() < 0.5 else []), *stages, "R"]
    model.statements.append(f"N = {' + '.join(hosts)}")
    _demography(model, hosts)
    _progression(model, stages)
    _transmission(model, stages)
    start = {"S": 1.5, "I1": 0.5}
    model.statements += [f"{x}(0) = {start.get(x, 0)}" for x in dict.fromkeys([*hosts, *model.stages, *model.healthy])]
    return model


def _demography(model, hosts):
    """Add births, deaths, waning and vaccination, and work out the disease-free state by hand."""
    kind, death, total = model.generator.choice(["closed", "recruited", "crowded"]), 0, 2
    (mu, natural), (births, born) = model.constant(0.05, 0.2), model.constant(0.3, 0.6)
    if kind == "recruited":
        death, total = natural, born / natural
        model.flow(None, "S", births)
    elif kind == "crowded":
        model.crowded = True
        crowding, slope = model.constant(0.1, 0.3)
        death, total, mu = born, (born - natural) / slope, f"({mu} + {crowding}*N)"
        model.flow(None, "S", f"{births}*N")
    else:
        model.closed = hosts
        del model.values[mu], model.values[births]
    for x in hosts if death else ():
        model.move(x, None, mu, death)
    model.move("R", "S", *model.constant())
    model.healthy["S"] = total
    if "V" in hosts:
        (phi, vaccination), (theta, waning) = model.constant(), model.constant()
        model.flow("S", "V", f"{phi}*S")
        model.flow("V", "S", f"{theta}*V")
        model.healthy["V"] = total * vaccination / (vaccination + waning + death)
        model.healthy["S"] -= model.healthy["V"]


def _progression(model, stages):
    generator = model.generator
    for k, x in enumerate(stages):
        rate, value = model.constant()
        if k + 1 < len(stages):
            p, share = model.constant(0.2, 0.9)
            model.move(x, stages[k + 1], f"{p}*{rate}", share * value)
            model.move(x, generator.choice(["R", *stages[k + 2 :]]), f"(1 - {p})*{rate}", (1 - share) * value)
        else:
            model.move(x, generator.choice(["R", "S"]), rate, value)
        if k and generator.random() < 0.3:
            model.move(x, stages[k - 1], *model.constant())
    if generator.random() < 0.3:
        (r, treatment), (h, _) = model.constant(), model.constant()
        model.move(stages[-1], "R", f"{r}/(1 + {h}*{stages[-1]})", treatment)
    if "W" in model.stages:
        shedding, model.offspring[stages[-1], "W"] = model.constant()
        model.flow(None, "W", f"{shedding}*{stages[-1]}")
        model.move("W", None, *model.constant())


def _transmission(model, stages):
    generator, total = model.generator, sum(model.healthy.values())
    contacts = {x: model.constant(0.1, 1.2) for x in model.stages if x == model.stages[-1] or generator.random() < 0.5}
    if generator.random() < 0.3:
        contacts = dict.fromkeys(model.stages, contacts[model.stages[-1]])
    force, scale = f"({' + '.join(f'{name}*{x}' for x, (name, _) in contacts.items())})", 1
    form = generator.choice(["mass action", "standard", "saturating", "media"])
    if form == "standard":
        force, scale = f"{force}/N", 1 / total
    elif form != "mass action":
        a, _ = model.constant()
        limiting = generator.choice([stages[0], f"({' + '.join(stages)})"])
        force = f"{force}/(1 + {a}*{limiting})" if form == "saturating" else f"{force}*exp(-{a}*{stages[-1]})"
    susceptible = {"S": ("", 1)}
    if "V" in model.healthy:
        e, efficacy = model.constant(0.3, 0.9)
        susceptible["V"] = f"(1 - {e})*", 1 - efficacy
    entries = {stages[0]: ("", 1)}
    if stages[1:] and generator.random() < 0.4:
        p, share = model.constant(0.2, 0.8)
        entries = {stages[0]: (f"(1 - {p})*", 1 - share), stages[-1]: (f"{p}*", share)}
    if generator.random() < 0.3:
        (e, effect), (a, gain), (b, loss) = model.constant(0.2, 0.9), model.constant(), model.constant()
        model.statements.append(f"M' = {a}*(1 - M) - {b}*M")
        force, scale = f"(1 - {e}*M)*{force}", scale * (1 - effect * gain / (gain + loss))
        model.healthy["M"] = gain / (gain + loss)
    model.statements.append(f"force = {force}")
    for x, (factor, susceptibility) in susceptible.items():
        for target, (part, share) in entries.items():
            model.flow(x, target, f"{part}{factor}force*{x}")
            for source, (_, beta) in contacts.items():
                rate = share * susceptibility * model.healthy[x] * beta * scale
                model.infections[source, target] = model.infections.get((source, target), 0) + rate


# ---- Spellings


def as_equations(model, rewrite=lambda rate: rate):
    """Return a model with its flows summed, its definitions written out, and each right side rewritten."""
    system = model.system
    equations = {x: rewrite(rate) for x, rate in system.rates.items()}
    return Model(replace(system, equations=equations, flows=(), definitions={}))


def reordered(model, seed):
    lines = system_lines(model.system)
    random.Random(seed).shuffle(lines)
    return Model("\n".join(lines))


def renamed(model, seed):
    """Return a model in which every name is another, in another alphabetical order, and the old name of each."""
    old = list(model.system.symbols)
    new = dict(zip(old, random.Random(seed).sample([f"n{k}" for k in range(len(old))], len(old))))
    text = re.sub(r"(?<![\w.])[A-Za-z_]\w*", lambda name: new.get(name[0], name[0]), str(model))
    return Model(text), {name: original for original, name in new.items()}


def spellings(model, seed):
    """Yield the name of each other spelling, the model in it, and the old name of each new one."""
    yield "reordered", reordered(model, seed), {}
    yield "renamed", *renamed(as_equations(model), seed)
    yield "as equations", as_equations(model), {}
    yield "expanded", as_equations(model, sp.expand), {}
    yield "factored", reordered(as_equations(model, sp.factor), seed), {}


def without_susceptibles(model, hosts, total):
    """Return the equations of a closed population, with `S` as what the other hosts leave of the total."""
    system = as_equations(model).system
    S, *others = (system.symbols[x] for x in hosts)
    rates = {x: rate.xreplace({S: total - sum(others)}) for x, rate in system.equations.items() if x != S}
    initial = {x: value for x, value in system.initial.items() if x != S}
    return Model(replace(system, states=tuple(rates), equations=rates, initial=initial))
