"""Writing files without losing any."""

import hashlib
import json
import os
import uuid
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from ...errors import ArgumentError

#: Lists what was written into a folder, with a digest of each file.
MANIFEST = ".epigen-files.json"


def check_free(path: Path, force: bool) -> None:
    """Raise unless a new file can be written at `path`."""
    if (is_folder := os.path.isdir(path)) or not os.path.isdir(path.parent):
        raise ArgumentError(f"Cannot write {path}: {'it is a folder' if is_folder else 'its folder does not exist'}.")
    if os.path.isfile(path) and path.stat().st_size and not force:
        raise ArgumentError(
            f"{path} exists. Choose another name, or pass --force (in Python, force=True) to replace it."
        )


def is_special(path: Path) -> bool:
    """Return whether a path is a device or a pipe, which is written in place. An impossible name is not."""
    return os.path.exists(path) and not os.path.isfile(path)


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Let `write` make a file aside, and move it to `path` once it is complete."""
    special = is_special(path)
    # A library may read more into a name than the system does, so the draft's is a plain one.
    draft = path if special else path.with_name(f".draft-{uuid.uuid4().hex}{path.suffix}")
    try:
        write(draft)
        if not special:
            draft.replace(path)
    except OSError as error:
        raise ArgumentError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        if not special and os.path.lexists(draft):
            draft.unlink()


def write_folder(folder: Path, files: Mapping[str, str]) -> None:
    """Write files into a folder. One that is there is replaced only if it is as an earlier call left it."""
    contents = {name: text.encode() for name, text in files.items()}
    try:
        earlier = _manifest(folder / MANIFEST)
        for name, data in contents.items():
            path = folder / name
            blocked = any(os.path.lexists(p) and not p.is_dir() for p in path.parents)
            if blocked or (os.path.lexists(path) and _digest_at(path) not in (_digest(data), earlier.get(name, ""))):
                raise ArgumentError(
                    f"{path} is in the way: epigen did not write it, or it was edited since. Nothing was changed. "
                    "Move it, or choose another folder."
                )
        for name, data in contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_whole(folder / name, partial(Path.write_bytes, data=data))
        for name in earlier.keys() - contents.keys():
            path = folder / name
            if path.resolve().is_relative_to(folder.resolve()) and _digest_at(path) == earlier[name]:
                path.unlink()
        listing = json.dumps({name: _digest(data) for name, data in contents.items()}, indent=1)
        write_whole(folder / MANIFEST, partial(Path.write_text, data=listing))
    except OSError as error:
        raise ArgumentError(f"Cannot write into {folder}: {error.strerror or error}.") from None


def _manifest(path: Path) -> dict[str, str]:
    if not os.path.lexists(path):
        return {}
    try:
        listing = json.loads(path.read_bytes())
    except ValueError:
        listing = None
    if not isinstance(listing, dict):
        raise ArgumentError(f"{path} is not a list that epigen wrote. Move it, or choose another folder.")
    return listing


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _digest_at(path: Path) -> str | None:
    return _digest(path.read_bytes()) if path.is_file() and not path.is_symlink() else None
