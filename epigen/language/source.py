"""Text as people save and paste it, cut into statements that remember their place."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from epigen.errors import ModelError, ParseError
from epigen.language.limits import MAX_BRACKETS, MAX_CHARACTERS, MAX_STATEMENTS
from epigen.runtime.inputs.decoding import read_text

_LOOKALIKES = {
    "-": "\u2010\u2011\u2012\u2013\u2014\u2212",
    "*": "\u00b7\u00d7\u2217\u2219\u22c5",
    "/": "\u00f7\u2044\u2215",
    "'": "\u00b4\u02b9\u02bc\u2018\u2019\u2032",
    " ": "\t\f\v\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))),
    "": "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\x1a",
}
_PLAIN = {ord(odd): plain for plain, odds in _LOOKALIKES.items() for odd in odds}

KEYWORDS = frozenset({"if", "else", "and", "or", "not", "real", "when", "every"})
ARROW = "->|→|⟶"
#: A single quote opens a label only where a prime cannot stand.
_LABEL = r"\"[^\"\n]*\"|“[^”\n]*”|(?<=[\[,])\s*'[^'\n]*'"
_COMMENT_OR_LABEL = re.compile(f"(#.*)|({_LABEL})")


def _plain(text: str) -> str:
    """Return text with look-alike characters as those that they look like. A label stays as it is."""
    lines = re.sub("\r\n|[\r\x85\u2028\u2029]", "\n", text)
    parts = _COMMENT_OR_LABEL.split(unicodedata.normalize("NFC", lines))
    return "".join(part if k % 3 == 2 else part.translate(_PLAIN) for k, part in enumerate(parts) if part)


def without_labels(code: str) -> str:
    """Return code of the same length in which nothing of a label can be mistaken for syntax."""
    return re.sub(_LABEL, lambda label: '"' * len(label[0]), code)


@dataclass(frozen=True)
class Source:
    """Normalised text, and the name under which errors cite it."""

    name: str
    text: str

    @classmethod
    def of(cls, text: str, name: str) -> "Source":
        if len(text) > MAX_CHARACTERS:
            raise ModelError(f"{name} is longer than {MAX_CHARACTERS:,} characters, the limit.")
        return cls(name, _plain(text))

    def error(self, offset: int, message: str) -> ParseError:
        """Return an error that shows the line, with a caret under `offset`."""
        start = self.text.rfind("\n", 0, offset) + 1
        line, column = self.text.count("\n", 0, start) + 1, offset - start
        hidden = max(0, column - 80)
        excerpt = self.text[start + hidden : start + hidden + 120].split("\n")[0]
        shown = "".join(c if c.isprintable() else "?" for c in excerpt)
        caret = " " * (column - hidden) + "^"
        return ParseError(f"{self.name}:{line}:{column + 1}: {message}\n    {shown}\n    {caret}", line, column + 1)

    @property
    def description(self) -> str:
        """The comment that opens the text."""
        opening = re.match(r"\s*((?: *#.*\n?)*)", self.text)
        lines = opening[1].split("\n") if opening else []
        return "\n".join("".join(filter(str.isprintable, line.strip(" #"))) for line in lines).strip()

    def statements(self) -> list[tuple[int, str]]:
        """Return each statement and its offset. One goes on inside brackets or after an operator."""
        code = _COMMENT_OR_LABEL.sub(lambda found: found[2] or " " * len(found[1]), self.text)
        found, start = [], 0
        for end in self._breaks(without_labels(code)):
            statement = code[start:end].replace("\n", " ")
            if code[end : end + 1] == "\n" and statement.rstrip().endswith(tuple("+-*/^,")):
                continue
            if statement.strip():
                found.append((start, statement))
            start = end + 1
        if len(found) > MAX_STATEMENTS:
            raise self.error(found[MAX_STATEMENTS][0], f"more than {MAX_STATEMENTS:,} statements, the limit")
        return found

    def _breaks(self, code: str) -> Iterator[int]:
        opened: list[int] = []
        for mark in re.finditer(r"[][();]|\n\s*|(?<![<>=!])=(?!=)", code):
            if mark[0] in "([":
                opened.append(mark.start())
                if len(opened) > MAX_BRACKETS:
                    raise self.error(mark.start(), f"brackets are nested more than {MAX_BRACKETS} deep, the limit")
            elif mark[0] in ")]":
                if not opened:
                    raise self.error(mark.start(), f'"{mark[0]}" closes nothing')
                opened.pop()
            elif opened and mark[0] == "=" and "\n" in code[opened[-1] : mark.start()]:
                break
            elif not opened and mark[0] != "=":
                yield mark.start()
        if opened:
            raise self.error(opened[-1], f'"{code[opened[-1]]}" is never closed')
        yield len(code)


def read_file(path: Path) -> str:
    return read_text(path, 4 * MAX_CHARACTERS + 8, ModelError)
