"""Small SBML files, from formulas in libsbml's own infix notation."""

import libsbml


def _math(element, formula):
    parsed = libsbml.parseL3Formula(str(formula))
    assert parsed is not None, libsbml.getLastParseL3Error()
    element.setMath(parsed)


def event(trigger, changes, priority=None, early=False, persistent=True, initial=True):
    return trigger, changes, priority, early, persistent, initial


def sbml(values, rates=None, rules=None, starts=None, events=()):
    """Return the XML of parameters with `values`, rate rules, assignment rules, initial assignments and events."""
    document = libsbml.SBMLDocument(3, 2)
    model, rates, rules, starts = document.createModel(), rates or {}, rules or {}, starts or {}
    for name in {**values, **rules, **starts}:
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setConstant(False)
        if name in values:
            parameter.setValue(values[name])
    for formulas, create in ((rates, model.createRateRule), (rules, model.createAssignmentRule)):
        for name, formula in formulas.items():
            (rule := create()).setVariable(name)
            _math(rule, formula)
    for name, formula in starts.items():
        (assignment := model.createInitialAssignment()).setSymbol(name)
        _math(assignment, formula)
    for condition, changes, priority, early, persistent, initial in events:
        (made := model.createEvent()).setUseValuesFromTriggerTime(early)
        _math(trigger := made.createTrigger(), condition)
        trigger.setPersistent(persistent)
        trigger.setInitialValue(initial)
        if priority is not None:
            _math(made.createPriority(), priority)
        for name, formula in changes.items():
            (assignment := made.createEventAssignment()).setVariable(name)
            _math(assignment, formula)
    return libsbml.writeSBMLToString(document)
