"""Statements as syntax trees, and errors that show the spelling to use."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import lark

from epigen.errors import ModelError, ParseError
from epigen.language.limits import MAX_DEPTH, MAX_NAME, MAX_OPERANDS
from epigen.language.source import Source

KEYWORDS = frozenset({"if", "else", "and", "or", "not", "real", "when", "every"})
RESERVED = {"t": "time", "dt": "the time step", "pi": "the number 3.14159..."}

#: A `lark.Tree` or a `lark.Token`.
Node = Any


@dataclass(frozen=True)
class Statement:
    source: Source
    offset: int
    tree: Node

    def error(self, node: Node, message: str) -> ParseError:
        start = node.start_pos if isinstance(node, lark.Token) else node.meta.start_pos
        return self.source.error(self.offset + (start or 0), message)

    @contextmanager
    def blame(self, node: Node) -> Iterator[None]:
        """Give any `ModelError` raised inside the place of `node`."""
        try:
            yield
        except ParseError:
            raise
        except ModelError as error:
            raise self.error(node, str(error)) from None


@cache
def _parser() -> lark.Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return lark.Lark(grammar, start="statement", parser="lalr", lexer="basic", propagate_positions=True)


def is_name(text: str) -> bool:
    """Return whether `text` can name a state, a parameter or a definition."""
    pattern = _parser().get_terminal("NAME").pattern.to_regexp()
    return bool(re.fullmatch(pattern, text)) and text not in KEYWORDS | RESERVED.keys() and len(text) <= MAX_NAME


def parse(source: Source) -> list[Statement]:
    """Return the statements of a text."""
    statements = []
    for offset, text in source.statements():
        try:
            statement = Statement(source, offset, _parser().parse(text))
        except lark.UnexpectedInput as error:
            position, message = _explain(text, error)
            raise source.error(offset + position, message) from None
        _check_shape(statement)
        statements.append(statement)
    return statements


def _check_shape(statement: Statement) -> None:
    pending = [(statement.tree, 1)]
    while pending:
        tree, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise statement.error(tree, f"this is nested more than {MAX_DEPTH} deep, the limit")
        operands = [child for child in tree.children if isinstance(child, lark.Tree)]
        if tree.data != "terms" and len(operands) > MAX_OPERANDS:
            raise statement.error(tree, f"this has more than {MAX_OPERANDS} operands, the limit")
        for child in tree.children:
            if isinstance(child, lark.Token) and len(child) > MAX_NAME:
                raise statement.error(child, f"this is longer than {MAX_NAME} characters, the limit")
        pending.extend((child, depth + 1) for child in operands)


def _explain(text: str, error: lark.UnexpectedInput) -> tuple[int, str]:
    """Return where a statement goes wrong and what to write there."""
    if word := re.match(r"\s*(table) +\w", text):
        return word.start(1), 'a table is declared with its argument, as in "table beta(t)"'
    if word := re.match(r"\s*(age) +\w", text):
        return word.start(1), 'age is written "age a in [0, 80]", or "age a in [0, inf]" for an open last age'
    if word := re.match(r"\s*(index) +\w", text):
        return word.start(1), 'indices are written "index i, j in 1..16"'
    if (word := re.match(r"\s*(space) +\w", text)) and not re.match(r"\s*space +\w+ +in *\[.*,.*\]", text):
        return word.start(1), 'a dimension is written "space z in [0, 1]", with "periodic" after it for a ring'
    if word := re.match(rf"\s*({'|'.join(sorted(KEYWORDS))}) *(=|'|->|\(0\))", text):
        return word.start(1), f'"{word[1]}" is a keyword of the language; choose another name'
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        hint = '; a flow is written "S -> I : rate"' if "->" in text and ":" not in text else ""
        if re.search(r"\bif\b", text) and not re.search(r"\belse\b", text):
            hint = '; a conditional is written "a if condition else b"'
        return len(text.rstrip()), f"the statement ends too soon{hint}"
    position = error.pos_in_stream or 0
    found = str(token) if token is not None else text[position]
    before, after = text[:position], text[position:]
    if found == "," and (whole := re.search(r"\d{1,30}$", before[-30:])) and (part := re.match(r",(\d{1,30})", after)):
        return position, f'write "{whole[0]}.{part[1]}" for a decimal, and no separator in thousands'
    left = re.search(r"([\w.]+|\)) *$", before[-MAX_NAME:])
    if left and left[1] not in KEYWORDS and token is not None and token.type in ("NAME", "NUMBER", "LPAR"):
        rest = re.match(r"[\w.]+(?: +[\w.]+)*|\(", after[:MAX_NAME])
        words = [left[1], *(rest[0].split() if rest else [found])]
        return position, f'an operator is missing; to multiply, write "{"*".join(words)}"'
    hints = {
        "=": '; to compare, write "=="',
        "'": "; only a state has a derivative, and only a first one",
        "%": '; for a remainder, write "mod(a, b)"',
        **dict.fromkeys("[]{}", "; use round brackets"),
        **dict.fromkeys("&|!", '; write "and", "or" or "not"'),
    }
    if "->" in text and found in "+,":
        hints[found] = '; a flow has one source and one target, as in "S -> I : rate"'
    if re.match(r"\]\(t *-", text[position - 1 :]):
        hints[found] = "; a model cannot have both indices and delays"
    shown = found if found.isprintable() else ascii(found)[1:-1]
    return position, f'"{shown}" is not expected here{hints.get(found, "")}'
