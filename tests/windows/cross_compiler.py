"""Lets a Windows Python under Wine call a compiler of the Linux beneath it: `python cross_compiler.py COMPILER ...`.

Wine starts a Linux program, but can neither wait for it nor read its output. So both go through files.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def on_linux(word):
    """Wine shows the root of Linux as the drive Z, and a folder of its prefix as C."""
    drives = {"Z": "", "C": f"{os.environ['WINEPREFIX']}/drive_c"}
    return re.sub(r"([CZ]):(?=[\\/])", lambda drive: drives[drive[1]], str(word)).replace("\\", "/")


def main():
    import _winapi

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        here, there = (shlex.quote(on_linux(path)) for path in (Path.cwd(), folder))
        script = (
            f"cd {here}; PATH=/usr/bin:/bin {shlex.join(map(on_linux, sys.argv[1:]))} >{there}/printed 2>&1\n"
            f"echo $? >{there}/draft; mv {there}/draft {there}/code\n"
        )
        (folder / "script").write_bytes(script.encode())
        command = subprocess.list2cmdline(["Z:/bin/sh", on_linux(folder / "script")])
        _winapi.CreateProcess(None, command, None, None, False, 0, None, None, subprocess.STARTUPINFO())
        while not (folder / "code").exists():
            time.sleep(0.02)
        sys.stdout.buffer.write((folder / "printed").read_bytes())
        return int((folder / "code").read_text())


if __name__ == "__main__":
    sys.exit(main())
