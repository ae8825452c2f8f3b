"""The models of the five papers and the classics, and the papers' schemes. Each is one `.epi` file."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.epi"))}


def schemes() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("schemes/*.epi"))}
