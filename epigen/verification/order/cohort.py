"""A step on a model with age, as the step of ordinary equations along one characteristic."""

from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import At, DomainIntegral
from epigen.algebra.proofs.intervals import enclose
from epigen.errors import AnalysisError
from epigen.step.statements import Assign, Step
from epigen.system import DT, System, T, next_value
from epigen.transforms.method_of_lines import interior
from epigen.verification.order.formal import order
from epigen.verification.placeholders import ORIGIN, Placeholders, integral_names, with_placeholders

#: The derivatives in time of an integral over age: more than the order of any scheme on such a model.
DERIVATIVES = 4


def along_a_cohort(step: Step, series: bool) -> Step:
    """Return what a step does to one cohort away from the ends of the ages, and to the states that have no age.

    Each integral is a generic function of time. One over predicted densities has an error too, of the order
    that is derived for the prediction.
    """
    system, placeholders, names = step.system, Placeholders(series), integral_names(step.system)

    def generic(integral: sp.Expr, time: sp.Expr) -> sp.Expr:
        non_negative = enclose(integral, system.ranges).sign == 1
        moving = integral.has(T, *system.states)
        return placeholders.function(names[integral], time if moving else sp.S.Zero, DERIVATIVES, non_negative)

    a = system.age.coordinate
    age = a + T - ORIGIN if series else a
    exact = {a: age, **{integral: generic(integral, T) for integral in names}}
    cohort = System(
        system.name,
        system.states,
        (*system.parameters, a),
        {x: rate.xreplace(exact) for x, rate in system.rates.items()},
        defaults=system.defaults,
        bounds=tuple(map(system.expand, system.bounds)),
        signed=system.signed,
        tables=system.tables,
        past=system.past,
    )

    def finished(statements: list[Assign]) -> Step:
        ordinary = Step(cohort, tuple(statements), step.vectors, model=cohort)
        return with_placeholders(placeholders.declared_in(ordinary), series)

    guess = next((vector.symbols for vector in step.vectors if vector.name == "guess"), ())
    foot = {At(x, -1): x for x in system.fields} | {At(a, -1): age, a: age + DT}
    # What each symbol in an integrand stands for, and which of them are predictions for the end of the step.
    meaning, predicted = {DT: sp.S.Zero, **dict(zip(guess, system.states, strict=False))}, {DT, *guess}
    statements: list[Assign] = []
    power = 0
    for statement in step.statements:
        if not isinstance(statement, Assign):
            raise AnalysisError("With age, this is derived only for a step that consists of assignments.")
        value = interior(system, statement.value).xreplace(foot)
        if isinstance(statement.value, DomainIntegral):
            integral = meaning[statement.target] = statement.value.xreplace(meaning)
            if integral not in names:
                raise AnalysisError("This is not derived for a step with integrals that are not the model's.")
            later = not predicted.isdisjoint(statement.value.free_symbols)
            value = generic(integral, T + DT if later else T)
            if later:
                predicted.add(statement.target)
            if later and series and integral.has(*system.states):
                prediction = [*statements, *map(Assign, map(next_value, system.states), guess)]
                power = power or order(finished(prediction), (), {}) + 1
                value += placeholders.constant(f"error({names[integral]})") * DT**power
        statements.append(replace(statement, value=value))
    return finished(statements)
