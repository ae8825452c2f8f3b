"""The names that a model's printed text declares, for files that do not list them.

This is no reader of the language. It knows only how the versions that wrote such files printed a model: a statement
on each line, and each array with its indices.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...signature import Extent, IndexRange

_NAME = r"[^\W\d][\w\u0300-\u036f]*"
#: A name, and the positions in its brackets.
_ELEMENT = re.compile(rf"(?<![\w.])({_NAME})(?:\[([^\]]*)\])?")
_INDICES = re.compile(r"index (.+?) in (?:(-?\d+)\.\.(-?\d+)|\[(.*)\])")
_LABEL = re.compile(r"\"[^\"]*\"|'[^']*'|“[^”]*”")
_AXIS = re.compile(rf"(space|age) ({_NAME}) in \[(.+?), (.+?)\](?: for (.+?))?( periodic)?")
_TABLE = re.compile(rf"table ({_NAME})(?:\[.*\])?\(.*\)")
_FLOW = re.compile(rf"(?:({_NAME})(?:\[[^\]]*\])?: )?(.*->.*?) ?: (.*?)(?: in (\d+) stages)?")
_EQUATION = re.compile(rf"(?:next\(({_NAME})(?:\[.*?\])?\)|({_NAME})(?:\[.*?\])?') = .*")
_ASSIGNMENT = re.compile(rf"({_NAME})(?:\[[^\]]*\])? = (.*)")
_EVENT = re.compile(r"(?:from start )?(?:when|every) .*?: (.*)")
#: The end of an axis that is a number, a multiple of a name, or either over a number.
_END = re.compile(rf"(-?[\d.]+(?:e[+-]?\d+)?)?\*?({_NAME})?(?:/(\d+))?")


@dataclass
class Declarations:
    """`definitions` has the right sides of the defaults too. `positions` has what stands in each use of an array."""

    indices: list[IndexRange] = field(default_factory=list)
    axes: list[Extent] = field(default_factory=list)
    has_space: bool = False
    #: The states that vary along the axes, unless all do.
    fields: list[str] = field(default_factory=list)
    states: dict[str, None] = field(default_factory=dict)
    stages: dict[str, list[str]] = field(default_factory=dict)
    tables: list[str] = field(default_factory=list)
    definitions: dict[str, str] = field(default_factory=dict)
    events: list[str] = field(default_factory=list)
    changed: set[str] = field(default_factory=set)
    positions: dict[str, list[list[str]]] = field(default_factory=dict)

    def is_field(self, name: str) -> bool:
        """A definition is one if it reads a field outside any integral. In space it is, unless it has an integral."""
        if not self.axes or name in self.states:
            return bool(self.axes) and (not self.fields or name in self.fields)
        local = self._reached(name, integrals=False)
        if any(axis.name in local for axis in self.axes) or any(map(self.is_field, local & self.states.keys())):
            return True
        return self.has_space and "integral" not in self._reached(name, integrals=True)

    def _reached(self, name: str, integrals: bool) -> set[str]:
        """Return the names in a definition, and in those that it uses."""
        totals = {stage: total for total, stages in self.stages.items() for stage in stages}
        found, pending = {name}, [name]
        while pending:
            right = self.definitions.get(pending.pop(), "")
            new = {totals.get(x, x) for x, _ in _ELEMENT.findall(right if integrals else _without_integrals(right))}
            pending += new - found
            found |= new
        return found


def read_declarations(text: str) -> Declarations:
    found = Declarations()
    for line in text.split("\n"):
        if match := _INDICES.fullmatch(line):
            found.indices += _indices(*match.groups())
            continue
        for name, positions in _ELEMENT.findall(line):
            if positions:
                found.positions.setdefault(name, []).append(_positions(positions))
        if match := _AXIS.fullmatch(line):
            kind, name, low, high, fields, periodic = match.groups()
            found.axes.append(Extent(name, bool(periodic), _end(low), _end(high)))
            found.has_space, found.fields = kind == "space", [x for x, _ in _ELEMENT.findall(fields or "")]
        elif match := _TABLE.fullmatch(line):
            found.tables.append(match[1])
        elif match := _EQUATION.fullmatch(line):
            found.states[match[1] or match[2]] = None
        elif match := _ASSIGNMENT.fullmatch(line):
            found.definitions[match[1]] = match[2]
        elif match := _FLOW.fullmatch(line):
            _add_flow(found, *match.groups())
        elif match := _EVENT.fullmatch(line):
            found.events.append(line)
            found.changed.update(re.findall(rf"(?:^|, )({_NAME})(?:\[[^\]]*\])? = ", match[1]))
    return found


def _add_flow(found: Declarations, name: str | None, sides: str, rate: str, stages: str | None) -> None:
    states = [x for x, _ in _ELEMENT.findall(sides)]
    found.states |= dict.fromkeys(states)
    if name:
        found.definitions[name] = rate
    if stages:
        found.stages[states[0]] = [f"{states[0]}_{k + 1}" for k in range(int(stages))]


def _indices(names: str, low: str | None, high: str | None, quoted: str | None) -> Iterator[IndexRange]:
    labels = tuple(label[1:-1] for label in _LABEL.findall(quoted or ""))
    start, last = (int(low), int(high)) if low and high else (1, len(labels))
    return (IndexRange(name, start, last + 1, labels) for name in names.split(", "))


def _positions(text: str) -> list[str]:
    count = 1
    while count:
        text, count = re.subn(r"\([^()]*\)", "", text)
    return text.split(", ")


def _end(text: str) -> tuple[float, float, str]:
    """Return an end as `Extent` has it, or NaN for a formula that only the model's reader can evaluate."""
    if not (match := _END.fullmatch(text)):
        return math.nan, 0.0, ""
    factor, name = float(match[1] or 1) / float(match[3] or 1), match[2] or ""
    constants = {"": 1.0, "inf": math.inf, "pi": math.pi}
    return (factor * constants[name], 0.0, "") if name in constants else (0.0, factor, name)


def _without_integrals(text: str) -> str:
    kept, depth = [], 0
    for token in re.split(r"(\bintegral\(|[()])", text):
        if depth or token == "integral(":
            depth += token.endswith("(") - (token == ")")
        else:
            kept.append(token)
    return " ".join(kept)
