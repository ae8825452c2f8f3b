"""The examples in the manual, and the scripts in `examples/`."""

import doctest
import re
import runpy
import shlex

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert doctest.testfile(str(page), module_relative=False, encoding="utf-8").failed == 0
    for line in re.findall(
        r"^epigen (\w+.*)", "\n".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)), re.MULTILINE
    ):
        assert command(*shlex.split(line))[0] == 0
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([\w./-]+)[)#]", text))


def test_the_thesis_step_limits(capsys):
    runpy.run_path(str(ROOT / "examples" / "thesis_step_limits.py"))
    lines = capsys.readouterr().out.splitlines()
    pairs = re.findall(r"([\d.]+) / +([\d.]+) /", next(line for line in lines if line.startswith("A3")))
    pairs += re.findall(r": ([\d.]+) \(\w+\), ([\d.]+),", "\n".join(lines))
    assert len(pairs) == 9
    assert [float(found) for _, found in pairs] == pytest.approx([float(printed) for printed, _ in pairs], rel=0.011)
