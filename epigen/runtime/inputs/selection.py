"""Which outputs a run keeps."""

import re
from collections.abc import Iterable

from ...errors import ArgumentError, UnknownNameError, no_such
from ..abi import Summary
from ..signature import Columns, Signature
from .arguments import as_names

_SUMMARY = re.compile(rf"({'|'.join(kind.name.lower() for kind in Summary)})\((.*)\)")
#: How many different values of `keep` a signature caches.
_CACHE_SIZE = 64


def select(signature: Signature, keep: Iterable[str] | str | None) -> tuple[Columns, Columns]:
    """Return the outputs that are kept at each time, and those that are summarised."""
    entries = None if keep is None else tuple(as_names("keep", keep))
    known = signature.selections
    found = known.get(entries)
    if found is None:
        everything = (name for name in signature.columns if name not in signature.accumulators)
        found = _selected(signature, everything if entries is None else entries)
        if len(known) < _CACHE_SIZE:
            known[entries] = found
    return found


def _selected(signature: Signature, entries: Iterable[str]) -> tuple[Columns, Columns]:
    kept, summarised, columns = Columns(), Columns(), signature.columns
    for entry in entries:
        match = None if entry in columns else _SUMMARY.fullmatch(entry)
        if match and Summary[match[1].upper()] not in signature.summaries:
            raise ArgumentError(f'"{entry}" is kept only by a stochastic scheme, in which a state can reach 0.')
        name = match[2].strip() if match else entry
        name = f"{name}(t)" if f"{name}(t)" in columns else name
        if name in signature.constants and not match:
            continue
        if name not in columns:
            *forms, last = ('"I"', *(f'"{kind.name.lower()}(I)"' for kind in signature.summaries))
            advice = f"Each entry of keep is like {', '.join(forms)} or {last}."
            raise UnknownNameError(f"{no_such('state or definition', name, columns)} {advice}")
        (summarised if match else kept)[name] = range(columns[name], columns[name] + signature.size(name))
    for name in (name for name in signature.amounts if name in summarised):
        summarised[name] = summarised.pop(name)
        summarised.amounts += signature.size(name)
    return kept, summarised
