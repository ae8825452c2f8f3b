"""The examples in the manual, and the scripts in `examples/`."""

import doctest
import re
import runpy
import shlex

import matplotlib.pyplot as plt
import pytest
from conftest import ROOT, WHOLE_SUITE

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
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([\w/-]+\.\w+)[)#]", text))


lengthy = pytest.mark.skipif(not WHOLE_SUITE, reason="it takes a minute or more, and `make papers` runs it")


@lengthy
def test_the_thesis_step_limits(capsys):
    runpy.run_path(str(ROOT / "examples" / "thesis_step_limits.py"))
    lines = capsys.readouterr().out.splitlines()
    pairs = re.findall(r"([\d.]+) / +([\d.]+) /", next(line for line in lines if line.startswith("A3")))
    pairs += re.findall(r": ([\d.]+) \(\w+\), ([\d.]+),", "\n".join(lines))
    assert len(pairs) == 9
    assert [float(found) for _, found in pairs] == pytest.approx([float(printed) for printed, _ in pairs], rel=0.011)


@pytest.mark.parametrize(
    ("paper", "printed"),
    [
        ("castillo_chavez_1989", ["-3.767 +4.136i -6.514 +4.683i", "threshold 2.992520", "7.2e-05 / 7.2"]),
        ("chinviriyasit_sirc", ["0.0375: True, 0.0378: False", "9.8613926"]),
        ("de_la_pava_salgado_1999", ["order 1. Positive? Proved"]),
        ("lopez_cruz_carrillo_2007", ["(24): True", "A1 = 6.45624905"]),
        ("piyawong_2001", ["1420776 1435798 1403630", "0.295: period 16"]),
    ],
)
def test_a_paper(paper, printed, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [paper, "1"])
    runpy.run_path(str(ROOT / "examples" / "papers" / f"{paper}.py"))
    plt.close("all")
    out = capsys.readouterr().out
    assert [figure for figure in printed if figure not in out] == []
    assert list(tmp_path.glob("*.png"))


@lengthy
def test_the_cycles_of_two_strains(capsys):
    runpy.run_path(str(ROOT / "examples" / "two_strain_cycles.py"))["main"]([0.5], [("nsfd", 6)])
    out = capsys.readouterr().out
    assert re.findall(r"(\w+) +([+-])0\.\d+ ", out) == [("discrete", "+"), ("continuous", "-")]
