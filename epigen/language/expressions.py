"""Syntax trees to sympy expressions."""

import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise

import sympy as sp

from epigen.algebra.functions import SMOOTH, Diff, DomainIntegral, Lag, Lookup, choose
from epigen.errors import ModelError, no_such
from epigen.language.limits import MAX_BITS, check_expression, check_operation
from epigen.language.syntax import Node, Statement
from epigen.system import T, symbol

_SIGNS = {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_CONDITIONS = ("comparison", "both", "either", "negated")


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Return `base^exponent`, unless sympy would then compute an enormous number."""
    if exponent.is_Rational:
        numbers = [factor.as_base_exp()[0] for factor in sp.Mul.make_args(base)]
        bits = max((max(abs(n.p), n.q).bit_length() - 1 for n in numbers if n.is_Rational), default=0)
        if abs(exponent) * max(bits, 1) > MAX_BITS:
            raise ModelError("this power is too large")
        if bits and exponent.q > 64:
            # sympy would factorise the base and raise its primes to the numerator.
            return sp.exp(sp.Mul(exponent, sp.log(base), evaluate=False), evaluate=False)
    return base**exponent


#: Each function of the language, with its least and greatest number of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int, int | None]] = {
    **{function.__name__: (function, 1, 1) for function in (*SMOOTH, sp.sqrt, sp.floor, sp.sign, sp.cot)},
    "ln": (sp.log, 1, 1),
    "log2": (lambda x: sp.log(x) / sp.log(2), 1, 1),
    "log10": (lambda x: sp.log(x) / sp.log(10), 1, 1),
    "abs": (sp.Abs, 1, 1),
    "ceil": (sp.ceiling, 1, 1),
    "heaviside": (lambda x: choose(x >= 0, sp.S.One, sp.S.Zero), 1, 1),
    "min": (sp.Min, 2, None),
    "max": (sp.Max, 2, None),
    "mod": (lambda a, b: a - b * sp.floor(a / b), 2, 2),
    "pow": (power, 2, 2),
}


class Reader:
    """Reads the expressions of one statement. Subclasses say what names mean where they stand.

    `names` holds the symbols that are known. It gains every new name, in the order of first use.
    """

    def __init__(
        self,
        statement: Statement,
        names: dict[str, sp.Symbol],
        timed: Mapping[str, object],
        coordinates: Sequence[str] = (),
        tables: Mapping[sp.Symbol, sp.Symbol] | None = None,
    ) -> None:
        self.statement = statement
        self.names = names
        self.timed = timed
        self.coordinates = coordinates
        self.tables = tables or {}

    def value(self, node: Node) -> sp.Expr:
        """Return the number-valued expression of a tree."""
        if node.data in _CONDITIONS:
            raise self.statement.error(node, 'a condition is not a number; write "1 if condition else 0"')
        return self._read(node)

    def condition(self, node: Node) -> sp.Basic:
        if node.data not in _CONDITIONS:
            raise self.statement.error(node, 'a condition is needed here, such as "I > 0.01"')
        return self._read(node)

    def _read(self, node: Node) -> sp.Basic:
        with self.statement.blame(node):
            try:
                result = getattr(self, node.data)(*node.children)
            except ModelError:
                raise
            except (TypeError, ValueError, ArithmeticError, NotImplementedError) as error:
                raise ModelError(f"this has no real value ({error})") from None
            if node.data in ("call", "power", "superscript"):
                check_expression(result)
            for part in (result, *result.args):
                check_operation(part)
        return result

    def number(self, token: Node) -> sp.Expr:
        if abs(int(token.lower().partition("e")[2] or 0)) > 400:
            raise ModelError("this number is outside the range of double precision")
        return sp.Rational(str(token))

    def name(self, token: Node) -> sp.Expr:
        if token == "dt":
            raise ModelError('"dt" is the time step, which only a scheme can use')
        if token.startswith("d") and token[1:] in self.coordinates:
            raise ModelError(f'"{token}" is the spacing of the grid, which only a scheme can use')
        if token in ("t", "pi"):
            return T if token == "t" else sp.pi
        x = self.names.setdefault(str(token), symbol(str(token)))
        return Lookup(x, self.tables[x]) if x in self.tables else x

    def rate(self, token: Node, time: Node) -> sp.Expr:
        if time is not None and not is_time(time):
            raise ModelError(f"a delayed derivative, {token}'(...), makes a neutral equation, which is not supported")
        raise ModelError(f"{token}' cannot stand on the right; write its rate as a definition, and use that")

    def call(self, token: Node, *arguments: Node) -> sp.Expr:
        if symbol(str(token)) in self.tables and len(arguments) == 1:
            return Lookup(Reader.name(self, token).args[0], self.value(arguments[0]))
        if token in self.timed and are_variables(arguments, self.coordinates):
            return self.name(token)
        if token == "integral" and token not in self.names:
            if len(arguments) != 2 or not self.coordinates:
                raise ModelError('an integral is over age: "integral(b*I, a)", after "age a in [0, 80]"')
            return DomainIntegral(self.value(arguments[0]), self.coordinate(arguments[1]))
        if token == "next" and token not in self.names:
            raise ModelError('"next" stands only on the left; write the new value as a definition, and use that')
        if token in self.timed and len(arguments) == 1 and (token not in FUNCTIONS or is_time(arguments[0])):
            return self.at_time(token, self.value(arguments[0]))
        if token == "diff" and token not in self.names:
            return self.derivative(*arguments)
        if token not in FUNCTIONS:
            if token in self.names:
                raise ModelError(f'"{token}" is not a function; to multiply, write "{token}*(...)"')
            raise ModelError(f'{no_such("function", token, FUNCTIONS)} To multiply, write "{token}*(...)".')
        function, least, most = FUNCTIONS[token]
        if not least <= len(arguments) <= (most or len(arguments)):
            wanted = f"{least}{'' if most else ' or more'} argument{'s' * (least > 1)}"
            raise ModelError(f'"{token}" takes {wanted}, not {len(arguments)}; a decimal is written with a point')
        return function(*map(self.value, arguments))

    def item(self, token: Node, *_: Node) -> sp.Expr:
        raise ModelError(
            f'"{token}[...]" needs indices, declared as in "index i in 1..16"; to group, use round brackets'
        )

    def item_rate(self, token: Node, *_: Node) -> sp.Expr:
        return self.rate(token, None)

    def item_start(self, token: Node, *_: Node) -> sp.Expr:
        raise ModelError(f"{token}[...](0) cannot stand on the right; in an initial value, {token}[...] means that")

    def coordinate(self, node: Node) -> sp.Symbol:
        if node.data != "name" or node.children[0] not in self.coordinates:
            listed = " or ".join(self.coordinates) or 'one declared as in "space z in [0, 1]"'
            raise self.statement.error(node, f"a coordinate is needed here: {listed}")
        return symbol(str(node.children[0]))

    def derivative(self, *arguments: Node) -> sp.Expr:
        if len(arguments) not in (2, 3) or (order := self.value(arguments[2]) if arguments[2:] else 1) not in (1, 2):
            raise ModelError('a derivative is written "diff(S, z)" or "diff(S, z, 2)"')
        coordinate = self.coordinate(arguments[1])
        first = Diff(self.value(arguments[0]), coordinate)
        return first if order == 1 else Diff(first, coordinate)

    def at_time(self, token: Node, time: sp.Expr) -> sp.Expr:
        """Return what `name(time)` means, for a state or a definition."""
        if time == T:
            return self.name(token)
        if time.has(T):
            return Lag(self.name(token), T - time)
        if time == 0:
            raise ModelError(f"{token}(0) can be used only in another initial value; give it a name of its own")
        raise ModelError(f'"{token}" is not a function; to multiply, write "{token}*(...)"')

    def lagged(self, inner: Node, time: Node) -> sp.Expr:
        if not (value := self.value(inner)).has(DomainIntegral):
            raise ModelError('an operator is missing; to multiply, write ")*("')
        return Lag(value, T - self.value(time))

    def terms(self, first: Node, *rest: Node) -> sp.Expr:
        values = [self.value(first)]
        for sign, term in zip(rest[::2], rest[1::2], strict=True):
            values.append(self.signed(sign, term))
        return sp.Add(*values)

    def factors(self, first: Node, *rest: Node) -> sp.Expr:
        values = [self.value(first)]
        for operation, factor in zip(rest[::2], rest[1::2], strict=True):
            values.append(self.value(factor) if operation == "*" else 1 / self.value(factor))
        return sp.Mul(*values)

    def signed(self, sign: Node, operand: Node) -> sp.Expr:
        return self.value(operand) if sign == "+" else -self.value(operand)

    def power(self, base: Node, exponent: Node) -> sp.Expr:
        return power(self.value(base), self.value(exponent))

    def superscript(self, base: Node, exponent: Node) -> sp.Expr:
        digits = unicodedata.normalize("NFKC", exponent).replace("\u2212", "-")
        return power(self.value(base), sp.Integer(int(digits)))

    def conditional(self, *parts: Node) -> sp.Expr:
        pairs = [(self.value(v), self.condition(c)) for v, c in zip(parts[:-1:2], parts[1::2], strict=True)]
        return sp.Piecewise(*pairs, (self.value(parts[-1]), True))

    def relations(self, *parts: Node) -> list[sp.Basic]:
        """Return the links of a chain like `0 <= x < 1`."""
        sides = pairwise([self.value(side) for side in parts[::2]])
        return [sp.Rel(a, b, _SIGNS.get(sign, str(sign))) for (a, b), sign in zip(sides, parts[1::2], strict=True)]

    def comparison(self, *parts: Node) -> sp.Basic:
        return sp.And(*self.relations(*parts))

    def both(self, *parts: Node) -> sp.Basic:
        return sp.And(*map(self.condition, parts))

    def either(self, *parts: Node) -> sp.Basic:
        return sp.Or(*map(self.condition, parts))

    def negated(self, part: Node) -> sp.Basic:
        return sp.Not(self.condition(part))


def are_variables(nodes: Sequence[Node], coordinates: Collection[str]) -> bool:
    """Return whether the arguments of a call only say what a name depends on, as in `S(t)` or `mu(a)`."""
    return all(node.data == "name" and node.children[0] in ("t", *coordinates) for node in nodes)


def is_time(node: Node) -> bool:
    return bool(node.data == "name" and node.children[0] == "t")
