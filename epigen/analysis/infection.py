"""Which states are infected, and which terms are new infections, from the structure of the rates."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import sympy as sp

from epigen.system import Flow, System
from epigen.system.transfers import state_part, terms, vanishes, written_sign

States = frozenset[sp.Symbol]
#: The strongest evidence that some states are infected.
_RECRUITS = 4


def emptied(expr: sp.Expr, absent: Collection[sp.Symbol]) -> sp.Expr:
    """Return `expr` with some states 0. It is NaN if that leaves it undefined."""
    try:
        value = expr.xreplace(dict.fromkeys(absent, sp.S.Zero))
        value = value.xreplace({p: sp.S.Zero for p in value.atoms(sp.Pow) if p.base == 0 and p.exp.is_Symbol})
    except (TypeError, ValueError):
        return sp.nan
    return sp.nan if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo) else value


def _ways_to_stop(term: sp.Expr, states: Sequence[sp.Symbol]) -> list[States]:
    """Return small sets of states without which a term is 0."""
    ways = [frozenset({x}) for x in states if vanishes(term, x)]
    for factor in sp.Mul.make_args(term):
        inside = frozenset(factor.free_symbols).intersection(states)
        if len(inside) > 1 and not any(way <= inside for way in ways):
            ways += filter(None, [_least(factor, inside, states)])
    return ways


def _least(factor: sp.Expr, inside: States, states: Sequence[sp.Symbol]) -> States:
    """Return the states of a sum inside a factor, or of the whole, whose absence makes it 0."""
    inner = [part for part in factor.atoms(sp.Add) if emptied(factor, part.free_symbols & inside) == 0]
    options = [frozenset(part.free_symbols & inside) for part in inner] + [inside] * (emptied(factor, inside) == 0)
    return min(options, key=lambda way: (len(way), sorted(map(states.index, way))), default=frozenset())


def with_escapes(system: System) -> System:
    """Return a system in discrete time with each `S*exp(-b*I)` as `S` less the share that is infected."""
    states = frozenset(system.states)

    def rewritten(term: sp.Expr) -> sp.Expr:
        escape = sp.Mul(*(f for f in sp.Mul.make_args(term) if not f.as_base_exp()[1].free_symbols.isdisjoint(states)))
        return term / escape - term / escape * (1 - escape)

    if not system.discrete:
        return system
    return replace(system, equations={x: sp.Add(*map(rewritten, terms(f, states))) for x, f in system.rates.items()})


def minimal_siphons(system: System) -> list[States]:
    """Return the smallest sets of states that stay empty once they are."""
    states, everything = list(system.states), frozenset(system.states)
    inflows = {x: [_ways_to_stop(term, states) for term in terms(system.rates[x], everything)] for x in states}
    found: list[States] = []
    level = [frozenset({x}) for x in states if x not in system.signed]
    seen = set(level)
    while level:
        level.sort(key=len, reverse=True)
        group = level.pop()
        if any(siphon <= group for siphon in found):
            continue
        open_ = [ways for x in states if x in group for ways in inflows[x] if not any(way <= group for way in ways)]
        if not open_:
            found.append(group)
            continue
        forced = [ways[0] for ways in open_ if len(ways) == 1]
        for way in [frozenset().union(*forced)] if forced and all(open_) else min(open_, key=len):
            if group | way not in seen:
                seen.add(group | way)
                level.append(group | way)
    return sorted(found, key=lambda siphon: sorted(map(states.index, siphon)))


def strains(system: System, flows: Sequence[Flow]) -> list[tuple[sp.Symbol, ...]]:
    """Return the infected states of each strain: a smallest set that stays empty, and that recruits.

    Sets that take their recruits from another state count first. Failing any, those whose growth needs
    another state, then those whose growth depends on one, and then those that grow at all. A set that a strain
    feeds, as by mutation, is a strain too if it recruits from the same states.
    """
    everything = frozenset(system.states)

    def evidence(group: States) -> int:
        gains = [flow for flow in flows if flow.target in group and flow.source not in group]
        if any(flow.source is not None for flow in gains):
            return _RECRUITS
        if any(emptied(flow.rate, everything - group) == 0 for flow in gains):
            return 3
        return 2 if any(flow.rate.free_symbols & everything - group for flow in gains) else int(bool(gains))

    rated = {group: evidence(group) for group in minimal_siphons(system)}
    best = max(rated.values(), default=0)
    found = [group for group, rank in rated.items() if rank == best > 0]
    while best == _RECRUITS and (more := _mutants(system, flows, frozenset().union(*found))):
        found += more
    return [tuple(x for x in system.states if x in group) for group in found]


def _mutants(system: System, flows: Sequence[Flow], infected: States) -> list[States]:
    """Return the smallest sets that stay empty without the infected, and that by themselves draw on their sources."""
    sources = {flow.source for flow in flows if flow.target in infected} - {None, *infected}
    rates = {x: emptied(rate, infected) for x, rate in system.rates.items() if x not in infected}
    draws = [(f, emptied(f.rate, infected)) for f in flows if f.source in sources and f.target in rates]
    contacts = [(f, rate) for f, rate in draws if rate.free_symbols & rates.keys() - sources]
    if not contacts or sp.nan in rates.values():
        return []
    rest = replace(system, states=tuple(rates), equations=rates, flows=())
    return [
        group
        for group in minimal_siphons(rest)
        if group.isdisjoint(sources) and any(f.target in group and emptied(rate, group) == 0 for f, rate in contacts)
    ]


def new_infections(system: System, flows: Sequence[Flow], infected: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """Return the rate of new infections into each infected state.

    These are the flows in from uninfected states, and the gains that no state pays for if they need an
    uninfected state, saturate like `beta*I*(1 - I)`, or enter where other infections do. Shedding into
    a reservoir is a transition.
    """
    everything, inside = frozenset(system.states), frozenset(infected)
    losses = {x: [state_part(f.rate, everything)[1] for f in flows if f.source == x] for x in infected}

    def is_contact(flow: Flow) -> bool:
        part = state_part(flow.rate, everything)[1]
        if flow.source is not None or part.free_symbols & everything - inside or not part.is_Symbol:
            return True
        return any((loss / part).is_Symbol for loss in losses[flow.target])

    gains = [flow for flow in flows if flow.target in inside and flow.source not in inside]
    if system.discrete:
        # Those who stay infected from one step to the next are no new infections.
        gains = [flow for flow in gains if state_part(flow.rate, everything)[1] != flow.target] or gains
    entries = {flow.target for flow in gains if is_contact(flow)}
    chosen = [flow for flow in gains if flow.target in entries or not entries]
    return {x: sp.Add(*_with_corrections(x, chosen, flows, everything - inside, everything)) for x in infected}


def _with_corrections(
    x: sp.Symbol, chosen: Sequence[Flow], flows: Sequence[Flow], uninfected: States, everything: States
) -> Iterator[sp.Expr]:
    """Yield the chosen gains of a state, less its losses by the same contacts, as in `beta*S*I - u*beta*S*I`."""
    gains = [flow.rate for flow in chosen if flow.target == x]
    yield from gains
    parts = {state_part(rate, everything)[1] for rate in gains}
    for flow in flows:
        others = flow.rate.free_symbols & uninfected
        if flow.source == x and others:
            # In `beta*I*(N - I - R)`, the loss `beta*I*R` repeats the gain.
            rests = [flow.rate / y for y in others if state_part(flow.rate / y, everything)[1] in parts]
            repeats = any(rest.free_symbols <= gain.free_symbols for rest in rests for gain in gains)
            # Deaths from crowding need the same states as a contact, and not its rate.
            scaled = any(gain.free_symbols <= flow.rate.free_symbols for gain in gains)
            if repeats or (scaled and state_part(flow.rate, everything)[1] in parts):
                yield -flow.rate


def susceptible(flows: Sequence[Flow], infected: Collection[sp.Symbol], states: Sequence[sp.Symbol]) -> list[sp.Symbol]:
    """Return the uninfected states that infection draws on."""
    gains = [flow for flow in flows if flow.target in infected and flow.source not in infected]
    drawn = {f.source for f in gains if f.source is not None} or {
        x for f in gains for x in f.rate.free_symbols if vanishes(f.rate, x)
    }
    return [x for x in states if x in drawn and x not in infected]


def mixed_inflow(inflow: sp.Expr, system: System) -> bool:
    """Return whether the terms of an inflow could cancel at positive states."""
    parts = terms(inflow, frozenset(system.states))
    return len({written_sign(term, system.ranges) for term in parts}) > 1 or any(
        x in system.signed or term.has(sp.Function) for term in parts for x in term.free_symbols & set(system.states)
    )
