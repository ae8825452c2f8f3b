"""The text of a file, however it was saved."""

import re
from pathlib import Path

from ...errors import ArgumentError, EpigenError
from ..optional import require

#: UTF-16 and UTF-32 are known by their byte-order marks. Windows-1256, which is tried last, has a character for every
#: byte, so that the ASCII in a file of any other code page is read. Unlike Latin-1 it makes no byte into a line end,
#: and it has the dashes and the no-break space where all Windows code pages have them.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "cp1256"]
#: Control characters that no text holds.
_BINARY = re.compile("[\x01-\x07\x0e-\x19]")


def read_text(path: Path, limit: int, error: type[EpigenError] = ArgumentError) -> str:
    """Return the text of a file of up to `limit` bytes, be it UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return decode(read_bytes(path, limit, error), str(path), error)


def read_bytes(path: Path, limit: int, error: type[EpigenError] = ArgumentError) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as cause:
        raise error(f"Cannot read {str(path)[:300]}: {getattr(cause, 'strerror', cause)}.") from None
    if len(data) > limit:
        raise error(f"{path} is larger than {limit:,} bytes, the limit.")
    return data


def decode(data: bytes, name: str, error: type[EpigenError] = ArgumentError) -> str:
    """Return the text of some bytes, without the NULs that pad it."""
    # No sample is scored. The scores are made for prose, and prefer a garbled Windows-1252 to formulas in UTF-8.
    match = require("charset_normalizer", "charset-normalizer").from_bytes(
        data, steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    if not match or _BINARY.search(text := str(match.best())):
        raise error(f"{name} is not a text file in a known encoding. Save it as UTF-8.")
    return text.replace("\0", "")
