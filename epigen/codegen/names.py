"""Identifiers that recall a model's names, and are safe in Cython."""

import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from epigen.algebra.functions import SMOOTH

#: The words of Cython, and the variables and functions that lowered code uses.
_RESERVED = frozenset({
    *keyword.kwlist, *keyword.softkwlist, *(function.__name__ for function in SMOOTH),
    *"""
    api bint cdef char cimport complex const cpdef cppclass ctypedef cython DEF double ELIF ELSE enum exec extern
    float fused gil IF include inline int long namespace new noexcept nogil NULL object operator packed print
    public range readonly short signed size_t sizeof struct typeof union unsigned void volatile
    work lane row line node first last slot start iteration Workspace Rows Hot Apart LANES INFINITY NAN NEWTON_LIMIT
    pow expm1 log1p fabs floor sqrt min max otherwise rough_power larger smaller maximum minimum pick blend higher
    from_bits history_value history_slope table_entry table_segment line_of lu_factor lu_solve start_newton correct
    bits_of either_sign lowest_if_negative envelope_matrix envelope_clear envelope_add envelope_factor envelope_solve
    non_negative nearest_whole is_below draw_normal draw_poisson draw_cell sum_leaves
    """.split(),
})  # fmt: skip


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


class Names:
    """Hands out local names, each once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*_RESERVED, *taken}
        self._counts: Counter[str] = Counter()

    def fresh(self, hint: str) -> str:
        name = stem = plain(hint)
        while name in self._taken:
            self._counts[stem] += 1
            name = f"{stem}_{self._counts[stem]}"
        self._taken.add(name)
        return name
