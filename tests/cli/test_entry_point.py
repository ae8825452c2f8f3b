"""The installed command, which starts its workers before it imports epigen."""

import subprocess
import sys

from conftest import ROOT, python


def test_a_worker_can_be_started_without_sympy():
    code = (
        "import importlib.util, sys; spec = importlib.util.find_spec('epigen');"
        "sys.modules['epigen'] = importlib.util.module_from_spec(spec);"
        "import epigen.algebra.workers.worker; print({'sympy', 'numpy'} & set(sys.modules))"
    )
    assert python(code) == "set()"


def test_the_entry_point_runs_a_command():
    command = [sys.executable, "-c", "import sys, _epigen_command; sys.exit(_epigen_command.main())", "analyse", "sis"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "") and "R0 = beta/gamma = 3" in done.stdout
