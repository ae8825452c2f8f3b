"""Nodes as lines of Cython, under names that are safe."""

import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from epigen.codegen.graph import LIBRARY, Node

_TAKEN = frozenset({
    *keyword.kwlist, *keyword.softkwlist, *LIBRARY,
    *"""
    api bint cdef char cimport complex const cpdef cppclass ctypedef cython DEF double ELIF ELSE enum exec extern
    float fused gil IF include inline int long namespace new noexcept nogil NULL object operator packed print
    public range readonly short signed size_t sizeof struct typeof union unsigned void volatile
    block width lane row line node first last higher iteration unsettled fabs floor sqrt otherwise rough_power
    larger smaller maximum minimum pick blend INFINITY history_value table_entry table_segment min max slot start
    """.split(),
})  # fmt: skip
_PRECEDENCE = {"{} + {}": 3, "{} - {}": 3, "{}*{}": 4, "{}/{}": 4, "-{}": 3}
#: An expression longer than this is given a name, which also keeps Cython's recursion shallow.
_LONGEST = 70


def plain(name: str) -> str:
    """Return an ASCII identifier that recalls a name."""
    head, _, tail = name.partition("@@")[0].rstrip("@").partition("@")
    letters = []
    for character in f"{head}_{tail}" if tail else head:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
        if greek:
            letters.append(greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize())
        else:
            letters.append(character if character.isascii() else f"u{ord(character):x}")
    return re.sub(r"[\W_]+", "_", "".join(letters)).strip("_").lstrip("0123456789_")[:40] or "x"


def comment(text: str) -> str:
    """Return text that is inert after a `#`."""
    return "".join(c if c.isascii() and c.isprintable() and c != "\\" else plain(c) for c in text)[:2000]


class Names:
    """Hands out local names, each once."""

    def __init__(self) -> None:
        self.used: dict[str, None] = {}
        self._counts: Counter[str] = Counter()

    def fresh(self, hint: str) -> str:
        name = stem = plain(hint)
        while name in self.used or name in _TAKEN:
            self._counts[stem] += 1
            name = f"{stem}_{self._counts[stem]}"
        self.used[name] = None
        return name


def spell(
    stores: Sequence[tuple[str, Node]], names: Names, hints: Mapping[Node, str], fetch: Callable[[Node], str | None]
) -> list[str]:
    """Return lines that compute nodes and then store them. `fetch` gives the place of a node that is in memory."""
    order: list[Node] = []
    uses: Counter[Node] = Counter()
    pending = [(node, False) for _, node in reversed(stores)]
    while pending:
        node, ready = pending.pop()
        if ready:
            order.append(node)
            continue
        uses[node] += 1
        if uses[node] == 1:
            pending.append((node, True))
            if fetch(node) is None:
                pending.extend((operand, False) for operand in reversed(node.operands))
    text: dict[Node, tuple[str, int]] = {}
    loads: list[str] = []
    lines: list[str] = []
    for node in order:
        place = fetch(node)
        value, precedence = (place, 9) if place else _expression(node, [text[x] for x in node.operands])
        worth_a_name = (uses[node] > 1 or node in hints or len(value) > _LONGEST) and node.form != "higher({}, {})"
        if place or (node.operands and node.rank and worth_a_name and not node.is_condition):
            name = names.fresh(hints.get(node, "v"))
            (loads if place else lines).append(f"{name} = {value}")
            value, precedence = name, 9
        text[node] = value, precedence
    return loads + lines + [f"{place} = {text[node][0]}" for place, node in stores]


def _expression(node: Node, operands: Sequence[tuple[str, int]]) -> tuple[str, int]:
    if not operands or node.form.endswith(")"):
        return node.form.format(*(text for text, _ in operands)), 9
    precedence = _PRECEDENCE.get(node.form, 1)
    # Brackets keep the order of operations as it was chosen: only the left operand may go without.
    first = precedence if len(operands) == 2 and precedence > 1 else precedence + 1
    needs = [first, precedence + 1]
    return node.form.format(
        *(t if p >= need else f"({t})" for (t, p), need in zip(operands, needs, strict=False))
    ), precedence
