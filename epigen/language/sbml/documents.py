"""An SBML file opened safely, and what in it is refused."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

from epigen.errors import ModelError
from epigen.language.sbml.formulas import unsupported
from epigen.runtime.inputs.decoding import read_text
from epigen.runtime.optional import require

MAX_BYTES, MAX_DEPTH = 50_000_000, 200
#: The packages that are read even if a file says that its mathematics requires them.
_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")
_PACKAGE = re.compile(r"sbml/level3/version\d+/(\w+)/")
_DECLARATION = re.compile(r"\A[\ufeff\s]*(<\?xml\s.*?\?>)?", re.DOTALL)


def _screened(text: str, name: str) -> list[str]:
    """Return the SBML packages that a text requires, unless it is no XML, has entities or is nested too deeply."""
    parser, depth = expat.ParserCreate(namespace_separator=" "), 0
    packages: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise ModelError(f"{name} is nested more than {MAX_DEPTH} deep, the limit.")
        for key, value in attributes.items():
            if depth == 1 and key.endswith(" required") and value.strip() not in ("false", "0"):
                packages.append(_package(key))
        # A submodel brings equations, whatever the file says of its package.
        if tag.endswith(" submodel") and _package(tag) == "comp":
            packages.append("comp")

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(*_: object) -> None:
        raise unsupported("XML entities")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ModelError(f"{name} is not well-formed XML: {error}.") from None
    return packages


def _package(name: str) -> str:
    """Return the package of an element or an attribute, whose name follows that of its namespace."""
    return match[1] if (match := _PACKAGE.search(name)) else name.rpartition(" ")[0][:100]


def open_document(path: Path) -> Any:
    """Return the libsbml document of a file, if its model has nothing that is not supported."""
    # The text is decoded by now, whatever its declaration says. Its lines keep their numbers.
    text = _DECLARATION.sub(
        lambda old: '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * old[0].count("\n"),
        read_text(path, MAX_BYTES, ModelError),
    )
    refused = [f'the package "{name}"' for name in dict.fromkeys(_screened(text, path.name)) if name not in _HARMLESS]
    sbml = require("libsbml", "python-libsbml")
    document = sbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors() * (not refused))):
        if error.getSeverity() >= sbml.LIBSBML_SEV_ERROR and error.getPackage() in ("", "core"):
            raise ModelError(f"{path.name}:{error.getLine()}: this is not valid SBML. {error.getShortMessage()}.")
    if not refused and document.getModel() is None:
        raise ModelError(f"{path.name} holds no SBML model.")
    if refused := refused or list(dict.fromkeys(_refused(document))):
        raise unsupported(" and ".join(refused[:5]))
    return document


def _refused(document: Any) -> Iterator[str]:
    model = document.getModel()
    yield from ["level 1"] * (document.getLevel() < 2)
    yield from ("an algebraic rule" for rule in model.getListOfRules() if rule.isAlgebraic() and rule.isSetMath())
    yield from ("a constraint" for constraint in model.getListOfConstraints() if constraint.isSetMath())
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f'a fast reaction ("{reaction.getId()}")'
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            yield f'a reaction that has no kinetic law ("{reaction.getId()}")'
    for event in model.getListOfEvents():
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        yield from ["an event with a delay"] * (delay is not None and not (delay.isNumber() and delay.getValue() == 0))
