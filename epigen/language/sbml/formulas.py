"""SBML's mathematics in the spelling of the model language."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from epigen.errors import ModelError
from epigen.language.limits import MAX_CHARACTERS
from epigen.runtime.optional import require

_FORMS = {
    **{name: f"{name}({{0}})" for name in "abs exp ln floor sin cos tan cot sinh cosh tanh".split()},
    "ceiling": "ceil({0})", "arcsin": "asin({0})", "arccos": "acos({0})", "arctan": "atan({0})",
    "sec": "1/cos({0})", "csc": "1/sin({0})", "sech": "1/cosh({0})", "csch": "1/sinh({0})", "coth": "1/tanh({0})",
    "arcsec": "acos(1/{0})", "arccsc": "asin(1/{0})", "arccot": "atan(1/{0})",
    "arcsinh": "log({0} + sqrt({0}^2 + 1))", "arccosh": "log({0} + sqrt({0}^2 - 1))",
    "arctanh": "log((1 + {0})/(1 - {0}))/2", "arccoth": "log(({0} + 1)/({0} - 1))/2",
    "arcsech": "log(1/{0} + sqrt(1/{0}^2 - 1))", "arccsch": "log(1/{0} + sqrt(1/{0}^2 + 1))",
    "power": "{0}^{1}", "root": "{1}^(1/{0})", "log": "log({1})/log({0})",
    "quotient": "sign({0}/{1})*floor(abs({0}/{1}))", "rem": "{0} - {1}*sign({0}/{1})*floor(abs({0}/{1}))",
    "factorial": "".join(f"{math.factorial(k)} if {{0}} < {k}.5 else " for k in range(30)) + "sqrt(29 - {0})",
}  # fmt: skip
_RELATIONS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_LOGIC = ("and", "or", "not", "xor", "implies", "true", "false")
AVOGADRO = "6.02214179e23"


def unsupported(what: str) -> ModelError:
    return ModelError(f"SBML with {what} is not supported.")


def number(value: float) -> str:
    if not math.isfinite(value):
        raise unsupported(f"the value {value}")
    return repr(float(value)).removesuffix(".0")


def _timed(kind: str, left: str, right: str) -> str:
    """Return a trigger's comparison of time with a moment. An output at that moment comes before `t > moment`."""
    if left != "t":
        kind, right = {"lt": "gt", "leq": "geq", "gt": "lt", "geq": "leq"}.get(kind, kind), left
    before, after = f"t < {right}", f"t > {right} + 1e-13*(abs({right}) + 1e-3)"
    tests = {"lt": before, "gt": after, "neq": f"{before} or {after}"}
    return f"({tests[kind]})" if kind in tests else f"(not ({tests[{'geq': 'lt', 'leq': 'gt', 'eq': 'neq'}[kind]]}))"


class Formulas:
    """`name` spells an identifier, and `rate_of` its rate of change."""

    def __init__(self, functions: Mapping[str, Any], name: Callable[[str], str], rate_of: Callable[[str], str]) -> None:
        self._sbml = require("libsbml", "python-libsbml")
        self._functions, self._name, self._rate_of = functions, name, rate_of
        self._kinds = {
            getattr(self._sbml, key): key.rpartition("_")[2].lower()
            for key in dir(self._sbml)
            if key.startswith(("AST_FUNCTION_", "AST_RELATIONAL_", "AST_LOGICAL_", "AST_CONSTANT_", "AST_NAME_"))
        }
        self._kinds |= {
            getattr(self._sbml, f"AST_{k.upper()}"): k for k in "plus minus times divide power name".split()
        }
        self._kinds |= {self._sbml.AST_FUNCTION: "call", self._sbml.AST_FUNCTION_RATE_OF: "rateOf"}
        #: The conditions that have been turned into numbers, as by a function that returns one.
        self._tests: dict[str, str] = {}
        self._budget = 5 * MAX_CHARACTERS

    def value(self, node: Any, local: Mapping[str, str] | None = None, depth: int = 0) -> str:
        """Return a number. `local` gives the text of names that hide the model's."""
        kind, parts, local = self._kinds.get(node.getType(), "number"), self._parts(node), local or {}
        self._budget -= 10
        if self._budget < 0 or depth > 40:
            raise ModelError("With its functions written out, the SBML model is too large, or is recursive.")
        if kind in (*_RELATIONS, *_LOGIC):
            test = self.condition(node, local, depth)
            self._tests[f"(1 if {test} else 0)"] = test
            return f"(1 if {test} else 0)"
        if kind == "piecewise":
            # Where no piece applies SBML leaves the value open, so the last may serve there.
            tests = [self.condition(test, local, depth) for test in parts[1::2]]
            *firsts, last = [self.value(part, local, depth) for part in parts[::2]] or [number(math.nan)]
            return f"({''.join(f'{value} if {test} else ' for value, test in zip(firsts, tests, strict=False))}{last})"
        if kind == "rateOf":
            return (
                "0"
                if parts[0].getName() in local and not depth
                else self._rate_of(local.get(parts[0].getName()) or parts[0].getName())
            )
        values = [self.value(part, local, depth) for part in parts]
        self._budget -= sum(map(len, values)) // 10
        return self._applied(node, kind, values, local, depth)

    def _parts(self, node: Any) -> list[Any]:
        """Return the operands, with those of a sum within a sum among them."""
        parts, pending = [], [node.getChild(k) for k in range(node.getNumChildren())]
        while pending:
            part = pending.pop(0)
            if part.getType() == node.getType() and self._kinds.get(node.getType()) in ("plus", "times", "and", "or"):
                pending[:0] = [part.getChild(k) for k in range(part.getNumChildren())]
            else:
                parts.append(part)
        return parts

    def _applied(self, node: Any, kind: str, values: list[str], local: Mapping[str, str], depth: int) -> str:
        if kind == "number" and node.isRational():
            return f"({node.getNumerator()}/{node.getDenominator()})"
        if kind == "number" and node.isNumber():
            exact = node.getType() == self._sbml.AST_REAL_E and math.isfinite(node.getValue())
            text = number(float(f"{node.getMantissa():.17f}e{node.getExponent()}") if exact else node.getValue())
            return f"({text})" if text.startswith("-") else text
        if kind == "name":
            return local.get(node.getName()) or self._name(node.getName())
        if (
            kind == "call"
            and (function := self._functions.get(node.getName()))
            and function.getNumArguments() == len(values)
        ):
            arguments = {function.getArgument(k).getName(): value for k, value in enumerate(values)}
            return self.value(function.getBody(), arguments, depth + 1)
        if kind in ("plus", "times"):
            return f"({(' + ' if kind == 'plus' else '*').join(values) or int(kind == 'times')})"
        if kind in ("minus", "divide") and len(values) in (1 + (kind == "divide"), 2):
            return (
                f"({' / '.join(values)})" if kind == "divide" else f"({' - '.join([''] * (len(values) == 1) + values)})"
            )
        if kind in ("min", "max") and values:
            return f"{kind}({', '.join(values)})" if values[1:] else values[0]
        if kind in _FORMS and len(values) == 1 + ("{1}" in _FORMS[kind]):
            return f"({_FORMS[kind].format(*values)})"
        if constant := {"time": "t", "pi": "pi", "e": "exp(1)", "avogadro": AVOGADRO}.get(kind):
            return constant
        raise unsupported(
            f'the function "{kind if kind == "delay" else node.getName() or kind}" of {len(values)} argument(s)'
        )

    def condition(
        self, node: Any, local: Mapping[str, str] | None = None, depth: int = 0, trigger: bool = False
    ) -> str:
        kind, parts = self._kinds.get(node.getType(), "number"), self._parts(node)
        if kind in _RELATIONS:
            sides = [self.value(part, local, depth) for part in parts]
            if trigger and len(sides) == 2 and "t" in sides:
                return _timed(kind, *sides)
            return f"({f' {_RELATIONS[kind]} '.join(sides)})" if sides[1:] else "(0 < 1)"
        if kind not in _LOGIC:
            value = self.value(node, local, depth)
            return self._tests.get(value, f"({value} != 0)")
        tests = [self.condition(part, local, depth, trigger) for part in parts]
        if kind == "xor":
            odd = "(1 < 0)"
            for test in tests[:12]:
                odd = f"({odd} and not {test} or not {odd} and {test})"
            return odd if len(tests) <= 12 else self.value(node, local, 99)
        if kind in ("not", "implies"):
            return f"(not {' or '.join(tests)})"
        return f"({f' {kind} '.join(tests) or ('0 < 1' if kind in ('and', 'true') else '1 < 0')})"
