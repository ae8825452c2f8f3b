"""What a model's events do to a claim.

A claim states `Demand`s on each event. One is proved wherever the event's condition holds, and refuted only at a point
where a run would fire the event. An event can also take a parameter out of its range, so proofs assume only those
bounds that every event keeps.
"""

import random
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice, product

import flint
import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import Diff, DomainIntegral, Lag, Lookup, choose, is_strict, relation_gap
from epigen.algebra.proofs.cases import Judge, where, without_conditionals
from epigen.algebra.proofs.houdini import Candidates, inductive_subset
from epigen.algebra.proofs.intervals import NON_NEGATIVE, REAL, Interval, enclose
from epigen.algebra.proofs.positivity import Region, draw
from epigen.algebra.proofs.verdict import Verdict
from epigen.analysis.problem import constrained
from epigen.step.statements import Step
from epigen.system import Event, Periodic, System, T, symbol
from epigen.system.printing import event_text, text
from epigen.verification.arithmetics import BITS, Enclosed, Exact, Point, as_witness, middle
from epigen.verification.definedness import Requirement, is_met
from epigen.verification.points import MOVES, find_point, solved, substituted

#: Where a condition cannot be solved, a witness lies within this of its boundary.
NEAR = sp.Rational(1, 10**9)
#: The most regions that are searched for a witness. A search that fails takes a tenth of a second.
MAX_SEARCHES = 64
#: A witness breaks a demand by more than the first of these if it can, and else by what a run in doubles can show.
MARGINS = (sp.Rational(1, 10), sp.Rational(1, 10**9))
#: The most characters of an event that a reason quotes.
MAX_QUOTED = 200
#: What an event may read besides the state at one place and moment.
NONLOCAL = (DomainIntegral, Lag, Lookup, Diff)


@dataclass(frozen=True)
class Demand:
    """When `event` fires, `gap` is not negative or, if `zero`, is 0. `fault` says what it does otherwise.

    The gap is in the values before the event. The demand is made at the states that `start` gives in terms of others,
    which lie in `region`, or by default at all. With a `pole` it is that this is avoided, and no witness is sought.
    """

    event: Event
    gap: sp.Expr
    fault: str
    zero: bool = False
    start: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    region: Region | None = None
    pole: Requirement | None = None


def after(model: System, event: Event, expr: sp.Expr) -> sp.Expr:
    """Return the value of an expression just after an event, in the values before it."""
    return expr.xreplace({x: model.expand(value) for x, value in event.changes.items()})


def region_of(system: System) -> Region:
    """Return where the states and the parameters may be."""
    bounds = [b for bound in system.bounds if len((b := system.expand(bound)).free_symbols) > 1]
    return constrained(Region(system.ranges), bounds)


def guard(model: System, event: Event) -> sp.Basic:
    """Return what holds whenever an event is applied.

    Of the events at one moment, each acts on what the earlier ones have left, and its condition is not read again.
    """
    if isinstance(event.trigger, Periodic):
        return sp.true
    earlier = {x for other in model.events[: model.events.index(event)] for x in other.changes}
    if model.events.count(event) > 1:
        earlier |= event.changes.keys()
    parts = sp.And.make_args(model.expand(event.trigger.condition))
    return sp.And(*(part for part in parts if part.free_symbols.isdisjoint(earlier)))


# ---- Bounds


def with_lasting_bounds(step: Step, judge: Judge) -> Step:
    """Return the step with those bounds that no event breaks, and with weaker ones for the others.

    Each candidate holds at the start of a run. Those that an event may break, given all the others, are dropped until
    none is. Whether states stay non-negative is left to the caller, and stays assumed if the step assumes it.
    """
    model, system, changed = step.model, step.system, step.model.changed_by_events
    if not changed:
        return step
    ranges, bounds = model.ranges, [system.expand(bound) for bound in system.bounds]
    certain = [bound for bound in bounds if bound.free_symbols.isdisjoint(changed)]
    certain += [x >= 0 for x in model.states if x in changed and system.ranges[x].low >= 0]
    candidates = [bound for bound in bounds if bound not in certain]
    for x in (x for x in model.parameters if x in changed):
        reached = [ranges[x], *(enclose(after(model, event, x), ranges) for event in model.events)]
        hull = Interval(min(span.low for span in reached), max(span.high for span in reached))
        candidates += [bound for span in (ranges[x], hull) for bound in as_bounds(x, span)]
        candidates += [bound for bound, s in ((x >= 0, 1), (x <= 0, -1)) if ranges[x].sign == s]

    def assuming(lasting: Sequence[sp.Rel]) -> System:
        return replace(system, bounds=(*certain, *lasting), signed=system.signed | (changed & {*model.parameters}))

    def preserved(assumed: Candidates) -> list[sp.Rel]:
        region = region_of(assuming(assumed))
        return [bound for bound in assumed if preserve(model, region, relation_gap(bound), is_strict(bound), judge)]

    return replace(step, system=assuming(inductive_subset(dict.fromkeys(candidates), preserved)))


def preserve(model: System, region: Region, gap: sp.Expr, strict: bool, judge: Judge) -> bool:
    """Return whether each event that changes a gap is proved to leave it positive or, unless `strict`, 0."""
    return all(
        judge.shows(region, choose(guard(model, event), after(model, event, gap), sp.S.One), strict)
        for event in model.events
        if not gap.free_symbols.isdisjoint(event.changes)
    )


def as_bounds(x: sp.Symbol, span: Interval) -> Iterator[sp.Rel]:
    for end, relation in ((span.low, ">" if span.low_open else ">="), (span.high, "<" if span.high_open else "<=")):
        if isinstance(end, Fraction):
            yield sp.Rel(x, sp.Rational(end.numerator, end.denominator), relation)


# ---- Proofs


def are_met(step: Step, demands: Sequence[Demand], judge: Judge) -> bool:
    return all(_is_met(step, demand, judge) for demand in demands)


def _at_start(region: Region, demand: Demand) -> Region | None:
    """Return a region in terms of the states that a demand leaves free, unless it is plainly empty."""
    part: Region | None = region
    for x, value in demand.start.items():
        part = part if part is None or x == value else substituted(part, x, value)
    return part


def _is_met(step: Step, demand: Demand, judge: Judge) -> bool:
    if (region := _at_start(demand.region or region_of(step.system), demand)) is None:
        return True
    if demand.pole:
        need = replace(demand.pole, path=(*demand.pole.path, (guard(step.model, demand.event),)))
        return is_met(need, {}, frozenset(step.system.parameters), region, judge)
    goal = choose(guard(step.model, demand.event), demand.gap, sp.S.Zero).xreplace(demand.start)
    return (judge.shows_zero if demand.zero else judge.shows)(region, goal)


def objection(step: Step, demands: Sequence[Demand], judge: Judge) -> Verdict | None:
    """Return None if all demands are proved. Otherwise the verdict is false, with a witness, or undecided."""
    doubt = None
    for demand in demands:
        if _is_met(step, demand, judge):
            continue
        event = textwrap.shorten(event_text(demand.event), MAX_QUOTED, placeholder=" ...")
        if not demand.pole and (found := witness(step.model, demand)) is not None:
            point, gap = found
            reason = f'At these values the event "{event}" {demand.fault}, by {abs(gap):.4g}.'
            return Verdict(False, reason, witness=as_witness(point, timed=True))
        doubt = doubt or f'It was neither proved nor refuted that the event "{event}" never {demand.fault}.'
    return None if doubt is None else Verdict(None, doubt)


def kept(step: Step) -> str:
    """Return what a proof adds to its reason, if the model has events."""
    return " The events keep this too." if step.model.events else ""


# ---- Witnesses


def witness(model: System, demand: Demand) -> tuple[Point, float] | None:
    """Return a point at which the event fires and breaks the demand, and the gap there."""
    generator, moving = random.Random(0), frozenset({T, *model.states})
    with flint.ctx.workprec(BITS):
        defaults = {x: middle(Exact().scope({})(value)) for x, value in model.defaults.items()}
        for region, gap in islice(_breaches(model, demand), MAX_SEARCHES):
            used = set().union(*(e.free_symbols for e in (*region.exprs, gap, *demand.start.values())))
            # A condition on one name alone shows only in its range.
            known = {T: NON_NEGATIVE, **(demand.region or model).ranges}
            used |= {x for x, span in region.ranges.items() if x.is_Symbol and span != known.get(x)}
            variables = [*model.states, *(x for x in model.parameters if x not in model.tables)]
            variables += sorted(used.difference(variables), key=str)
            start = {x: defaults.get(x, draw(region.ranges.get(x, REAL), generator, 1)) for x in variables}
            if point := find_point(region, start, generator, MOVES // 2, moving):
                scope = Enclosed().scope(point)
                with suppress(ArithmeticError):
                    if abs(scope(gap)) > 0:
                        return {x: scope(demand.start.get(x, x)) for x in point}, float(middle(scope(gap)))
    return None


def _breaches(model: System, demand: Demand) -> Iterator[tuple[Region, sp.Expr]]:
    """Yield regions without conditionals in which the event fires and breaks the demand, and the gap in their names."""
    whole = demand.region or region_of(model)
    # A witness is where a run can start, so its parameters lie within the ranges that were declared.
    whole = replace(whole, ranges={T: NON_NEGATIVE, **whole.ranges, **{x: model.ranges[x] for x in model.parameters}})
    firings = list(islice(_firings(model, demand.event, whole), MAX_SEARCHES))
    for margin, side, firing in product(MARGINS, (-1, 1) if demand.zero else (-1,), firings):
        region = _at_start(replace(firing, positive=(*firing.positive, side * demand.gap - margin)), demand)
        if region is not None and (names := _remote_values(region)) is not None:
            ranges = {**region.ranges, **{x: enclose(part, region.ranges) for part, x in names.items()}}
            for part in without_conditionals(replace(region.xreplace(names), ranges=ranges)):
                yield part, demand.gap.xreplace(demand.start).xreplace(names)


def _remote_values(region: Region) -> dict[sp.Expr, sp.Symbol] | None:
    """Return a symbol for each table, delayed value and integral, unless they cannot be chosen freely."""
    parts = {part for expr in region.exprs for part in expr.atoms(*NONLOCAL)}
    sources = [part.args[0] if isinstance(part, Lag | Lookup) else DomainIntegral for part in parts]
    if len(set(sources)) < len(sources) or any(isinstance(part, Diff) for part in parts):
        return None
    return {part: symbol(text(part)) for part in parts}


def _firings(model: System, event: Event, region: Region) -> Iterator[Region]:
    """Yield parts of a region at each point of which a run fires an event."""
    if isinstance(event.trigger, Periodic):
        period = model.expand(event.trigger.period)
        timed = any(T in model.expand(value).free_symbols for value in event.changes.values())
        for count in (1, 2, 5, 30, 1000) if timed else ():
            yield replace(region, zero=(*region.zero, T - count * period))
        yield from () if timed else [region]
        return
    condition = model.expand(event.trigger.condition)
    if event.trigger.at_start:
        yield from _meeting(region, condition)
    rates = {T: sp.S.One, **model.rates}
    for relation in sorted(condition.atoms(sp.Rel), key=sp.default_sort_key):
        if relation.rel_op in ("==", "!="):
            continue
        # The condition turns true as this relation does.
        gap, turning = relation_gap(relation), [condition.xreplace({relation: truth}) for truth in (sp.true, sp.false)]
        if gap.has(*NONLOCAL):
            entering = region
        else:
            rise = sp.Add(*(slope * rates[x] for x, slope in Differentiator(rates)(gap).items()))
            entering = replace(region, positive=(*region.positive, rise))
        if not gap.has(*NONLOCAL) and solved(gap):
            edge = replace(entering, zero=(*entering.zero, gap))
        else:
            edge = replace(entering, positive=(*entering.positive, gap, NEAR - gap))
        yield from _meeting(edge, sp.And(turning[0], sp.Not(turning[1])))


def _meeting(region: Region, condition: sp.Basic) -> Iterator[Region]:
    """Yield parts of a region that together are where a condition holds."""
    if not (relations := condition.atoms(sp.Rel)):
        yield from [region] if condition is sp.true else ()
        return
    test = min(relations, key=sp.default_sort_key)
    for relation, truth in ((test, sp.true), (test.negated, sp.false)):
        for part in where(region, relation):
            yield from _meeting(part, condition.xreplace({test: truth}))
