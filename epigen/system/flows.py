"""The flows of a model: those that it declares, and those that its equations amount to.

Flows are recovered from the canonical form of the right sides, so equal right sides give equal flows. A monomial that
one state loses and others gain is a transfer between them, and what is left is a birth or a death. A flow stays
whole: the terms that a factor such as `1 - e*M` or `N - I` adds to it go with its leading term. Each such term has
the other sign, and is a multiple of the leading term or has its rate constant, which is how it is known.
Those of a factor such as `b - e*A` are set aside first, and join the flows of `b` last.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import sympy as sp

from epigen.algebra.functions import Lag
from epigen.algebra.graphs import components
from epigen.algebra.polynomials.monomials import ONE, Monomial, Terms, added, scaled
from epigen.system.canonical import CanonicalForm, Rows
from epigen.system.differences import Changes, columns_of, differences
from epigen.system.merged import crowding, is_uptake
from epigen.system.records import Flow, state_of
from epigen.system.system import System


def all_flows(system: System) -> list[Flow]:
    """Return the declared flows and then those of the equations, with definitions substituted."""
    form = CanonicalForm(system)
    declared = [flow.mapped(system.expand) for flow in system.flows]
    rows = {x: form(system.expand(rate)) for x, rate in system.equations.items() if x not in system.accumulators}
    return declared + recovered(form, rows) + [Flow.between(None, x, system.rates[x]) for x in system.accumulators]


def transfers(flows: Iterable[Flow]) -> list[tuple[sp.Symbol, sp.Symbol]]:
    """Return the pairs of states from one of which a flow leads to the other."""
    return [(state_of(x), state_of(y)) for flow in flows for x in flow.sources for y in flow.targets]


def populations(states: Sequence[sp.Symbol], flows: Iterable[Flow]) -> list[list[sp.Symbol]]:
    """Return the groups of states that flows connect."""
    return components(states, transfers(flows))


def recovered(form: CanonicalForm, rows: Rows) -> list[Flow]:
    """Return flows that add up to the canonical rates of some states."""
    factors = differences(form, rows)
    subtracted = {difference.partner(m) for difference, leading in factors for m in leading}
    rows = {x: {m: c for m, c in row.items() if m not in subtracted} for x, row in rows.items()}
    recovery, columns = _Recovery(form, rows), columns_of(rows)
    for (x, monomial), rate in crowding(rows).items():
        recovery.death(x).add(monomial, rate)
        columns[monomial][x] = columns[monomial].get(x, 0) + rate
    # A leading term comes before its multiples, and before a term of its degree that overdraws a state.
    overdrawing = {
        m for m, changes in columns.items() if any(c < 0 and not _can_take(form, m, x) for x, c in changes.items())
    }
    for monomial in sorted(columns, key=lambda m: (m.degree, m in overdrawing, m.sort_key())):
        recovery.pair(monomial, recovery.lessen_gains(monomial, columns[monomial]))
    for x in rows:
        recovery.limit_births(x)
        recovery.lessen_death(x, overdrawing)
    processes = [process for process in recovery.processes.values() if process.terms]
    for process in processes:
        recovery.orient(process)
        for difference, leading in factors:
            for monomial in process.terms.keys() & leading:
                process.add(difference.partner(monomial), -difference.size * process.terms[monomial])
    order = {x: k for k, x in enumerate(form.system.states)}
    flows = [process.flow(form) for process in processes]
    return sorted(flows, key=lambda flow: (not flow.targets, [order[x] for x in flow.changes]))


def contacted(form: CanonicalForm, rows: Rows, monomial: Monomial) -> frozenset[sp.Symbol]:
    """Return the states that a gain needs and that lose by the same encounter, though perhaps at another rate."""
    met = form.met(monomial)
    return frozenset(
        x
        for x in form.needs(monomial) & rows.keys()
        if rows[x].get(monomial, 0) <= 0 and any(c < 0 and form.met(term) == met for term, c in rows[x].items())
    )


def _can_take(form: CanonicalForm, monomial: Monomial, x: sp.Symbol) -> bool:
    """Return whether a state can lose at a rate: that stops when the state is empty, or is a delayed exit."""
    return x in form.needs(monomial) or any(g.has(Lag) for g in monomial.generators)


@dataclass(eq=False)
class _Process:
    """A flow while its terms are gathered."""

    changes: Changes
    terms: Terms = field(default_factory=dict)

    @property
    def is_birth(self) -> bool:
        return min(self.changes.values()) > 0

    def add(self, monomial: Monomial, coefficient: Fraction) -> None:
        self.terms[monomial] = self.terms.get(monomial, Fraction(0)) + coefficient

    def absorb(self, other: "_Process", sign: int) -> None:
        self.terms, other.terms = added(self.terms, scaled(other.terms, sign)), {}

    def signed(self, sign: int) -> list[Monomial]:
        return [monomial for monomial, coefficient in self.terms.items() if sign * coefficient > 0]

    def flow(self, form: CanonicalForm) -> Flow:
        ordered = sorted(self.changes, key=lambda x: self.changes[x] > 0)
        return Flow(form.expr(self.terms), {x: sp.Rational(self.changes[x]) for x in ordered})


class _Recovery:
    def __init__(self, form: CanonicalForm, rows: Rows) -> None:
        self.form, self.rows = form, rows
        self.processes: dict[object, _Process] = {}
        #: For each state, the leading terms of its gains, each with its process.
        self.gains: dict[sp.Symbol, dict[Monomial, _Process]] = {x: {} for x in rows}

    def _process(self, changes: Changes, apart: object = None) -> _Process:
        """Return the process that makes some changes. Those with different values of `apart` stay apart."""
        return self.processes.setdefault((frozenset(changes.items()), apart), _Process(changes))

    def death(self, x: sp.Symbol) -> _Process:
        return self._process({x: Fraction(-1)})

    def _lead(self, process: _Process, monomial: Monomial, coefficient: Fraction) -> None:
        process.add(monomial, coefficient)
        for x in (x for x, change in process.changes.items() if change > 0):
            self.gains[x][monomial] = process

    # ---- One monomial in all the rates

    def lessen_gains(self, monomial: Monomial, changes: Changes) -> Changes:
        """Put each loss that only lessens a gain into the flow of that gain, and return the changes that are left."""
        done: set[sp.Symbol] = set()
        while found := next(self._lessened(monomial, {x: c for x, c in changes.items() if x not in done}), None):
            x, process = found
            process.add(monomial, amount := changes[x] / process.changes[x])
            rest = {y: changes.get(y, 0) - amount * process.changes.get(y, 0) for y in {**changes, **process.changes}}
            changes, done = {y: change for y, change in rest.items() if change}, done | {x}
        return changes

    def _lessened(self, monomial: Monomial, changes: Changes) -> Iterator[tuple[sp.Symbol, _Process]]:
        for x in (x for x, change in changes.items() if change < 0):
            options = [m for m, process in self.gains[x].items() if self._lessens(monomial, m, process, x)]
            # Of those who survive a step, some stay and some move on.
            moves_on = max(changes.values()) > 0 or self.form.reactants(monomial) != Monomial.of(x)
            if options := [m for m in options if not (moves_on and self._may_stay(m, x))]:
                yield x, self.gains[x][max(options, key=lambda m: (m.divides(monomial), m.sort_key()))]

    def _lessens(self, loss: Monomial, gain: Monomial, process: _Process, x: sp.Symbol) -> bool:
        form = self.form
        if not _can_take(form, loss, x):
            # In `S*(exp(-a*S) - exp(-a*S - b*I))` neither term is a multiple of the other.
            return gain.divides(loss) or loss.where(form.is_plain) == gain.where(form.is_plain) != loss
        if process.is_birth:
            # A multiple by another state may be a flow to somewhere else, so that is left until those are known.
            return bool(form.constants(gain)) and gain.divides(loss) and form.meeting(gain) == form.meeting(loss)
        return gain.divides(loss) and x in form.needs(gain)

    def _may_stay(self, gain: Monomial, x: sp.Symbol) -> bool:
        """Return whether a gain can be those who are still in a state after a step, as in `next(S) = s*S`."""
        return self.form.system.discrete and gain.where(self.form.varies) == Monomial.of(x)

    def pair(self, monomial: Monomial, changes: Changes) -> None:
        """Make transfers of a term's losses and the gains that they can pay for, and births and deaths of the rest."""
        losses = {x: -change for x, change in changes.items() if change < 0}
        able = {x: loss for x, loss in losses.items() if _can_take(self.form, monomial, x)}
        payers = able or losses
        paid = {
            x: gain
            for x, gain in changes.items()
            if any(0 < gain <= loss and self._can_pay(y, x, monomial) for y, loss in payers.items())
            and not self._is_spared(x, monomial)
        }
        if len(payers) == 1 and sum(paid.values()) <= sum(payers.values()):
            (source,) = payers
            for x, gain in paid.items():
                self._lead(self._process({source: Fraction(-1), x: Fraction(1)}, bool(able)), monomial, gain)
            changes = {**changes, source: changes[source] + sum(paid.values())}
        elif paid:
            amount = max(payers.values())
            self._lead(self._process({x: changes[x] / amount for x in (*payers, *paid)}, bool(able)), monomial, amount)
            changes = {x: change for x, change in changes.items() if x not in payers}
        constants = self.form.constants(monomial)
        for x, change in changes.items():
            if change < 0:
                self.death(x).add(monomial, -change)
            elif change > 0 and x not in paid:
                # Births with one rate constant are one flow, as in `b*(S + I)`.
                apart = (monomial,) if constants in (ONE, monomial) or self._may_stay(monomial, x) else constants
                self._lead(self._process({x: Fraction(1)}, apart), monomial, change)

    def _is_spared(self, x: sp.Symbol, gain: Monomial) -> bool:
        """Return whether a gain is the part of a state's own loss by an encounter that a factor like `1 - e` spares."""
        form = self.form
        states, losses = gain.where(form.varies), (m for m, c in self.rows[x].items() if c < 0)
        return form.reactants(gain).degree > 1 and any(
            form.constants(m) and m.where(form.varies) == states and m.divides(gain) for m in losses
        )

    def _can_pay(self, source: sp.Symbol, target: sp.Symbol, monomial: Monomial) -> bool:
        """Return whether two arrays match, and the gain is no part of `c*(S + I)*I`, which goes on without `S`."""
        row, indices, swap = self.rows[target], self.form.system.indices, Monomial.of(target) / Monomial.of(source)
        other = monomial * swap if source in monomial.generators else monomial / swap
        crowding = target in monomial.generators & other.generators and row.get(other) == row.get(monomial)
        return indices.get(source) == indices.get(target) and not crowding

    # ---- What no other state pays for or receives

    def limit_births(self, x: sp.Symbol) -> None:
        """Move into each birth the deaths that only limit it, and the births that only lessen those."""
        death, births = self.death(x), {m: process for m, process in self.gains[x].items() if process.is_birth}
        for loss in death.signed(1):
            options = [gain for gain, birth in births.items() if self._limits(loss, gain, birth)]
            if options and not is_uptake(self.form, self.rows, x, loss):
                closest = max(options, key=lambda m: (len(m.generators & loss.generators), -m.degree, m.sort_key()))
                births[closest].add(loss, -death.terms.pop(loss))
        for gain, birth in births.items():
            owners = (p for p in births.values() if p is not birth and any(m.divides(gain) for m in p.signed(-1)))
            if owner := next(owners, None):
                owner.absorb(birth, 1)

    def _limits(self, loss: Monomial, gain: Monomial, birth: _Process) -> bool:
        """Return whether a loss is a gain's share of those who are no longer there to take, as in `b*I*(N - I)`."""
        form, (x,) = self.form, birth.changes
        if any(form.reactants(loss) == form.reactants(m) for m in birth.signed(1)):
            return False
        ours, theirs = form.reactants(loss), form.reactants(gain)
        same_constant = not form.constants(loss).numerator.generators.isdisjoint(gain.numerator.generators)
        if same_constant and not _can_take(form, loss, x):
            return True
        same_driver = not ours.generators.isdisjoint(theirs.generators)
        return same_driver and ours.degree >= max(2, theirs.degree) and (same_constant or gain.divides(loss))

    def lessen_death(self, x: sp.Symbol, overdrawing: set[Monomial]) -> None:
        """Move into a death the births that only lessen it, as `u*g*I` does in `(1 - u)*g*I`.

        One gain must be left, so that `(R0 - 1)*g*I` is growth and loss, unless the death is an encounter that feeds
        another state. Births that another state pays for stay.
        """
        form, death = self.form, self.death(x)
        leading = [m for m in death.signed(1) if form.constants(m) or form.system.discrete]

        encounters = {met for m in leading if len(met := form.meeting(m)) > 1}

        def is_by_encounter(process: _Process) -> bool:
            return encounters.issuperset(map(form.meeting, process.terms))

        def feeds_another(process: _Process) -> bool:
            met = set(map(form.meeting, process.terms))
            return any(form.meeting(m) in met for y, gains in self.gains.items() if y != x for m in gains)

        def lessens(process: _Process) -> bool:
            gains = process.signed(1)
            return (
                process.is_birth
                and not overdrawing.issuperset(gains)
                and all(any(m.divides(gain) for m in leading) for gain in gains)
                and {form.meeting(m) for m in process.signed(-1)} <= set(map(form.meeting, gains))
                and (is_by_encounter(process) or not all(contacted(form, self.rows, gain) - {x} for gain in gains))
            )

        gains = {process: lessens(process) for process in self.gains[x].values() if process.terms}
        for birth in (process for process, is_part in gains.items() if is_part):
            if (is_by_encounter(birth) and feeds_another(birth)) or not all(gains.values()):
                death.absorb(birth, -1)

    def orient(self, process: _Process) -> None:
        """Turn a process that could run either way as the bounds or the defaults have it."""
        terms, changes = process.terms, process.changes
        either_way = len(changes) > 1 and all(changes.keys() <= self.form.needs(m) for m in terms)
        if either_way and process.signed(-1) and self.form.presumed_sign(terms) < 0:
            process.terms, process.changes = scaled(terms, -1), {x: -change for x, change in changes.items()}
