"""The adjoint equations, whose one run gives the gradient of a cost in all parameters (Cao et al. 2003).

The cost is a sum over the output times. The adjoint system runs from the last to the first, in the time `-t`. It
retraces the states beside their costates, and at each output takes them afresh from a *checkpoint* of the forward run.
To retrace is unstable where a state decays fast, so it also reports by how much it missed each checkpoint.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import sympy as sp

from epigen.algebra.functions import Abs, IndexSum
from epigen.algebra.graphs import reachable
from epigen.system import System, T, symbol
from epigen.system.differentials import Differentials
from epigen.transforms.definitions import expansions
from epigen.transforms.derivatives.crossings import crossings, with_plain_jumps

#: By how much the cost would change with the gap to a checkpoint, and with the whole of the checkpoint.
DEFECT, WEIGHT = symbol("defect@"), symbol("weight@")
#: The states are retraced over about this many steps of the forward run. An explicit step spans at most six times of
#: decay, so an error cannot grow much.
STEPS_PER_CHECKPOINT = 3
#: Retraced states may miss their checkpoints by this many times the tolerance.
MAX_DEFECT = 100
#: A backward run has failed if it takes more steps than this for each checkpoint.
BACKWARD_STEPS = 30 * STEPS_PER_CHECKPOINT


def costate(x: sp.Symbol) -> sp.Symbol:
    """Return the derivative of the later costs in a state, or in a parameter through what happens later."""
    return symbol(f"costate@{x}")


def checkpoint(x: sp.Symbol) -> sp.Symbol:
    return symbol(f"checkpoint@{x}")


def gradient(parameter: sp.Symbol) -> sp.Symbol:
    """Return the output that, at the start of the forward run, is the derivative of the whole cost."""
    return symbol(f"gradient@{parameter}")


def has_adjoint(system: System, parameters: Collection[sp.Symbol]) -> bool:
    """Return whether a system is ordinary equations, whose jumps are at fixed times."""
    if system.axes or system.discrete or system.lags or system.events:
        return False
    return not crossings(system, map(with_plain_jumps, system.rates.values()), {*system.states, *parameters})


def states_behind(system: System, costs: Collection[sp.Symbol]) -> list[sp.Symbol]:
    """Return the states on which some definitions depend, at any remove."""
    exprs = {**system.rates, **{x: system.expansions[x] for x in costs}}
    found = reachable(costs, ((x, y) for x, expr in exprs.items() for y in expr.free_symbols))
    return [x for x in system.states if x in found]


def adjoint(system: System, costs: Collection[sp.Symbol], parameters: Sequence[sp.Symbol]) -> System:
    """Return the adjoint system of the sum of some definitions. Its data are the checkpoints, and then the system's."""
    states, indexing = states_behind(system, costs), system.open_indexing()
    varied, retraced = [*states, *parameters], [x for x in states if x not in system.accumulators]
    shapes = {
        name(x): system.indices[x] for x in varied for name in (costate, checkpoint, gradient) if x in system.indices
    }
    indexing.indices |= shapes
    reverse, stored = Differentials(indexing, varied).reverse, {x: checkpoint(x) for x in states}

    def weighted(values: Mapping[sp.Symbol, sp.Expr]) -> list[tuple[sp.Expr, sp.Expr, Sequence[sp.Symbol]]]:
        return [(system.expand(values[x]), costate(x), indexing.positions(x)) for x in varied if x in values]

    def total(terms: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        return sp.Add(*(reduce(IndexSum, indexing.positions(x), Abs(costate(x) * term)) for x, term in terms.items()))

    rates = reverse(weighted(system.rates))
    paid = [(system.expansions[x], sp.S.One, indexing.positions(x)) for x in costs]
    jumps = reverse([*weighted({**{x: x for x in varied}, **system.after_output}), *paid])
    at_start = reverse(weighted({**expansions(indexing, system.initial), **{x: x for x in parameters}}))
    costates = tuple(map(costate, varied))
    backward = replace(
        system,
        states=(*retraced, *costates),
        equations={x: -system.rates[x] for x in retraced} | {costate(x): rates.get(x, sp.S.Zero) for x in varied},
        flows=(),
        definitions={
            **{gradient(x): at_start[x] for x in parameters},
            DEFECT: total({x: x - system.after_output.get(x, x).xreplace(stored) for x in retraced}),
            WEIGHT: total({x: stored[x] for x in retraced}),
        },
        initial={x: stored[x] for x in retraced} | dict.fromkeys(costates, sp.S.Zero),
        histories={},
        bounds=tuple(bound for bound in system.bounds if bound.free_symbols.isdisjoint(system.states)),
        signed=system.signed | {*retraced, *costates},
        domains={**system.domains, **shapes},
        accumulators=(),
        after_output={x: stored[x] for x in retraced}
        | {costate(x): jumps.get(x, sp.S.Zero).xreplace(stored) for x in varied},
        data=(*stored.values(), *system.data),
    )
    return backward.mapped(lambda expr: expr.xreplace({T: -T})).with_indices_of(indexing)
