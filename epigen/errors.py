"""The exception family. Exported packages carry this file, so it imports nothing of epigen."""

import difflib
from collections.abc import Iterable


class EpigenError(Exception):
    """Any error that a user can cause."""


class ModelError(EpigenError, ValueError):
    """A model or a scheme is not well formed."""


class ParseError(ModelError):
    """A fault at a known place in a text. `line` and `column` count from 1."""

    def __init__(self, message: str, line: int = 0, column: int = 0) -> None:
        super().__init__(message)
        self.line = line
        self.column = column


class ArgumentError(EpigenError, ValueError):
    """An argument of a call is wrong."""


class UnknownNameError(ArgumentError, KeyError):
    """A name that the model or the result does not have."""

    def __str__(self) -> str:
        return str(self.args[0])


class MissingPackageError(EpigenError, ImportError):
    """An optional package is needed and is not installed."""


class BuildError(EpigenError):
    """The emitted code could not be compiled."""


class SimulationError(EpigenError):
    """A run could not reach its last output time."""


class AnalysisError(EpigenError):
    """Something cannot be derived for this model."""


class BudgetError(AnalysisError, TimeoutError):
    """A symbolic computation used up its time."""


class ConvergenceError(AnalysisError):
    """A search ended without meeting its tolerance."""


class EpigenWarning(RuntimeWarning):
    """A result is returned, but something in it needs attention."""


def nearest(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """Return the known name that `name` is most likely a misspelling of, if there is one."""
    names = sorted(known)
    matches = [other for other in names if other.casefold() == name.casefold()]
    matches += difflib.get_close_matches(name[:100], names, n=1, cutoff=likeness)
    return matches[0] if matches else None


def no_such(kind: str, name: object, known: Iterable[str]) -> str:
    """Return the message for an unknown name, with the nearest known name or a list of them."""
    names = list(dict.fromkeys(known))
    opening = f'No {kind} "{str(name)[:100]}".'
    if str(name) == "pi":
        return f"{opening} In a model pi is always the number 3.14159..., so give the {kind} another name, such as Pi."
    if match := nearest(str(name), names):
        return f'{opening} Did you mean "{match}"?'
    if not names:
        return f"{opening} There are none."
    return f"{opening} Choose from {', '.join(names[:40])}{', ...' if len(names) > 40 else '.'}"


def no_value(names: Iterable[str]) -> str:
    """Return the message for parameters or states that need a value and have none."""
    missing = list(names)
    hint = ' The number 3.14159... is written "pi".' if "π" in missing else ""
    return f"No value for {', '.join(missing[:20])}.{hint}"
