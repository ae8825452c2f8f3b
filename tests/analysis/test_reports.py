import shutil
import subprocess

import matplotlib.pyplot as plt
import pytest
from conftest import load

ODD = """# A \\input{/etc/passwd} 50% of $x_1$ & more ~ ^ é 病
S_a_b -> Iβ : β*S_a_b*Iβ/(1 + 病*Iβ); Iβ -> S_a_b : _g*Iβ + x__1*Iβ
"""


def test_text_report(command):
    code, out, _ = command("analyse", "sirc", "--set", "beta=600")
    assert code == 0
    for expected in ("R0 = beta/(alpha + mu) = 4.9306963", "It exists if R0 > 1", "Proved", "Stable: S = "):
        assert expected in out


def test_what_cannot_be_derived_is_said(command):
    code, out, _ = command("analyse", "whooping_cough_seasonal")
    assert code == 0 and "Not derived. The rates depend on time" in out
    assert "R0 = Nbeta0/(mu + nu)" in command("analyse", "whooping_cough_seasonal", "--set", "delta=0")[1]


@pytest.mark.parametrize("name", ["sirc", "odd_name%.epi"])
def test_latex_report_compiles(name, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "odd_name%.epi").write_text(ODD, encoding="utf-8")
    code, out, _ = command("analyse", name, "--latex")
    assert code == 0 and out.isascii() and "\\input" not in out
    assert out.replace("\\{", "").count("{") == out.replace("\\}", "").count("}")
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    (tmp_path / "report.tex").write_text(out)
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:]


def test_notebook_forms():
    model = load("whooping_cough")
    endemic = model.equilibria()[1]
    assert r"\mu" in model._repr_latex_()
    assert r"x &= \frac{1}{R_{0}}" in endemic._repr_latex_()
    assert "R_{0} > 1" in endemic.stability()._repr_latex_()


def test_diagram_has_each_state_and_flow():
    labels = {text.get_text().replace("\\,", " ") for text in load("seir").diagram().texts}
    plt.close("all")
    assert {"$S$", "$E$", "$I$", "$R$", r"$\beta S I$", r"$\sigma E$", r"$\mu$", r"$\mu R$"} <= labels
