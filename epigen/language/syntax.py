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
from epigen.language.hints import explain, find_date
from epigen.language.limits import MAX_DEPTH, MAX_NAME, MAX_OPERANDS
from epigen.language.source import ARROW, KEYWORDS, Source, without_labels

RESERVED = {"t": "time", "dt": "the time step", "pi": "the number 3.14159..."}

#: A `lark.Tree` or a `lark.Token`.
Node = Any


@dataclass(frozen=True)
class Statement:
    source: Source
    offset: int
    tree: Node

    @property
    def line(self) -> int:
        return self.error(self.tree, "").line

    def error(self, node: Node, message: str) -> ParseError:
        """Return an error that points at a token, or at the first token of a tree."""
        parts = [node] if isinstance(node, lark.Token) else [x for tree in node.iter_subtrees() for x in tree.children]
        start = min((part.start_pos or 0 for part in parts if isinstance(part, lark.Token)), default=0)
        return self.source.error(self.offset + start, message)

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
    return lark.Lark(grammar, start=["statement", "flow"], parser="lalr", lexer="basic")


def is_name(text: str) -> bool:
    """Return whether `text` can name a state, a parameter or a definition."""
    pattern = _parser().get_terminal("NAME").pattern.to_regexp()
    return bool(re.fullmatch(pattern, text)) and text not in KEYWORDS | RESERVED.keys() and len(text) <= MAX_NAME


def parse(source: Source) -> list[Statement]:
    """Return the statements of a text."""
    statements = []
    for offset, text in source.statements():
        code = without_labels(text)
        if date := find_date(code):
            raise source.error(offset + date[0], date[1])
        try:
            start = "flow" if re.search(ARROW, code) else "statement"
            statement = Statement(source, offset, _parser().parse(text, start))
        except lark.UnexpectedInput as error:
            position, message = explain(text, error)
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


def free_name(statement: Statement, token: Node) -> Node:
    if token in RESERVED:
        raise statement.error(token, f'"{token}" is taken: it is {RESERVED[token]}. Choose another name')
    return token


def label_of(token: Node) -> str:
    """Return the text between the quotes."""
    return str(token).strip()[1:-1]
