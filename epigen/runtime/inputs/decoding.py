"""The text of a file, however it was saved."""

import codecs
from pathlib import Path

from ...errors import ArgumentError, EpigenError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int, error: type[EpigenError] = ArgumentError) -> str:
    """Return the text of a file of up to `limit` bytes, be it UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as cause:
        raise error(f"Cannot read {path}: {getattr(cause, 'strerror', cause)}.") from None
    if len(data) > limit:
        raise error(f"{path} is larger than {limit:,} bytes, the limit.")
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        encodings = ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise error(f"{path} is not a text file in a known encoding. Save it as UTF-8.")
