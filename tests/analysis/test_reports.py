import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import pytest
from conftest import load

import epigen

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


def test_products_integrals_tables_and_delays_in_latex():
    groups = epigen.Model("index i, k in 1..2; table v[i](t); I[i]' = prod(1 - e[k], k)*I[i](t - tau[i]) - v[i](t)")
    for part in (
        r"\left(\prod_{k} \left(1 - {e}_{k}\right)\right)",
        r"{I}_{i}\left(t - {\tau}_{i}\right)",
        r"{v}_{i}\left(t",
    ):
        assert part in groups._repr_latex_()
    plane = epigen.Model("space x in [0, 1]; space y in [0, 1]; I' = integral(I, x, y)")
    assert r"\int\int I\,dx\,dy" in plane._repr_latex_()


@pytest.mark.parametrize(
    ("text", "arrows", "labels"),
    [
        ("S' = mu - beta*S*I; I' = beta*S*I - mu*I", 3, ["S", "I", r"\mu", r"\beta S I", r"\mu I"]),
        ("new: S -> E : b*S*I; E -> I : s*E in 3 stages; E -> : m*E", 3,
         ["S", "E", "I", "b S I", "s E", r"3\ \mathrm{stages}", "m E"]),
        ("index k in 1..3; S -> E[1] : b*S*I; E[k] -> E[k + 1] : s*E[k]; E[3] -> I : s*E[3]", 3,
         ["S", "E_k", "I", "b S I", "s E_k", "s E_3", "S -> E_1", "E_k -> E_k + 1", "E_3 -> I"]),
        ("A + B -> 2 C : k*A*B", 2, ["A", "B", "C", "k A B", "A + B -> 2 C"]),
        ("age a in [0, 9] for I; S -> : b*S*integral(I, a); at a = 0: I = b*S*integral(I, a); I -> : g*I", 2,
         ["S", "I", r"b S \int I da", "g I"]),
        ("index i in 1..2; space z in [0, 1]; I[i]' = diff(I[i], z, 2) - z*I[i]; at z = 0: I[i] = 1", 1,
         ["I_i", "z I_i"]),
    ],
    ids=["equations", "stages", "indexed stages", "reactants", "age since infection", "groups in space"],
)  # fmt: skip
def test_a_diagram_shows_the_declared_flows(text, arrows, labels):
    def plain(label):
        return re.sub(r"\\,|[${} ]", "", label.replace(r"\rightarrow", "->"))

    shown = [plain(each.get_text()) for each in epigen.Model(text).diagram().texts]
    plt.close("all")
    assert (shown.count(""), set(shown) - {""}) == (arrows, set(map(plain, labels)))
