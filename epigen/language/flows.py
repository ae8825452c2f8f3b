"""The statement `name: S + I -> 2 I : rate in 3 stages`, of which all but the arrow and the rate may be left out."""

from collections.abc import Iterator

import sympy as sp

from epigen.algebra.functions import IndexSum, element_at
from epigen.language.expressions import Reader
from epigen.language.limits import MAX_STAGES
from epigen.language.syntax import Node, Statement
from epigen.system import Flow


def shares(statement: Statement) -> Iterator[tuple[Node, sp.Expr]]:
    """Yield each variable of a flow's two sides with its stoichiometric coefficient, negative on the left."""
    _, left, right, *_ = statement.tree.children
    for side, sign in ((left, -1), (right, 1)):
        for share, joint in zip(side.children[::2], ["+", *side.children[1::2]], strict=False):
            number, times, variable = share.children
            if joint != "+" or times == "/" or (times and not number) or (number and not 0 < float(number) < 1e9):
                raise statement.error(share, 'a side of a flow is a sum of states, such as "S + I" or "2 I"')
            yield variable, sign * sp.Rational(str(number or 1))


def read_flow(reader: Reader) -> Flow:
    statement, arrays = reader.statement, reader.scope.arrays
    name, _, _, rate, stages = statement.tree.children
    net: dict[sp.Expr, sp.Expr] = {}
    for variable, coefficient in shares(statement):
        # A flow to a neighbour does not make the array longer: beyond its end, the flow leaves.
        state = element_at(*reader.target(variable, shifted=False))
        net[state] = net.get(state, 0) + coefficient
    if not (changes := {state: change for state, change in net.items() if change != 0}):
        first = next((variable.children[0] for variable, _ in shares(statement)), None)
        message = f'a flow cannot lead from "{first}" to itself' if first else "a flow needs a source or a target"
        raise statement.error(statement.tree, message)
    value = reader.value(rate)
    arrays.check_bound(statement, value, [k for state in net for k in state.args[1:]])
    over = tuple(dict.fromkeys(i for state in changes for k in state.args[1:] for i in k.free_symbols))
    # In `S[i] + I[j] -> I[i] + I[j]`, every j adds to the one flow for i.
    for index in arrays.over(Flow(value, net)):
        value = value if index in over else IndexSum(value, index)
    flow = Flow(value, changes, name and _name(reader, name, over), _stages(statement, stages))
    if flow.stages > 1 and [flow.changes[source] for source in flow.sources] != [-1]:
        raise statement.error(stages, "a flow in stages has one source, which is the state that is split")
    return flow


def _name(reader: Reader, variable: Node, over: tuple[sp.Symbol, ...]) -> sp.Expr:
    token, *subscripts = variable.children
    where = reader.positions(subscripts) or over
    if len(where) != len(over) or set(where) != set(over):
        listed = ", ".join(map(str, over)) or "none"
        raise reader.statement.error(variable, f"the name of a flow has the flow's indices: {listed}")
    return element_at(reader.declared(token, where), where)


def _stages(statement: Statement, token: Node | None) -> int:
    count = token.split()[1] if token else "1"
    if not (count.isascii() and count.isdigit() and 1 <= int(count) <= MAX_STAGES):
        raise statement.error(token, f"the number of stages is written out, as a whole number from 1 to {MAX_STAGES}")
    return int(count)
