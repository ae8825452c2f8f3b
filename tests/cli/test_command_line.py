import io

import numpy as np
import pytest


def test_simulate_prints_csv(command):
    code, out, _ = command(
        "simulate", "whooping_cough", "--until", 1, "--scheme", "M2", "--dt", 0.01, "--set", "nu=48/2"
    )
    table = np.genfromtxt(io.StringIO(out), delimiter=",", names=True)
    assert (code, table.dtype.names, len(table)) == (0, ("t", "x", "y"), 101)
    assert table[-1].tolist() == pytest.approx((1, 0.1574815306, 0.0042668426), abs=1e-10)


def test_simulate_writes_files_and_replaces_none(command, tmp_path):
    arguments = ("simulate", "sir", "--until", 10, "--out", tmp_path / "a.csv", "--plot", tmp_path / "a.png")
    assert command(*arguments, "--set", "I=0.5")[0] == 0
    written = (tmp_path / "a.csv").read_text()
    assert written.startswith("t,S,I,R,N\n0.0,0.999,0.5,")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    code, _, message = command(*arguments)
    assert (code, (tmp_path / "a.csv").read_text()) == (2, written)
    assert "--force" in message
    assert command(*arguments, "--force")[0] == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.csv.json", "a.png"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("missing.epi", "--until", 1), "Cannot read"),
        (("sir", "--until", -1), "--until"),
        (("sir", "--until", 1, "--set", "beta"), "--set takes"),
        (("sir", "--until", 1, "--set", "gama=1"), 'Did you mean "gamma"'),
        (("sir", "--until", 1, "--out", "/no/such/folder/a.csv"), "folder does not exist"),
    ],
)
def test_bad_input(command, arguments, message):
    code, out, error = command("simulate", *arguments)
    assert (code, out) == (2, "")
    assert message in error


def test_analyse_takes_a_state_in_stages_by_its_name(command, tmp_path):
    text = "S -> E : 2*S*I; E -> I : E in 2 stages; E -> : E; I -> : I/9; S(0) = 1; E(0) = 0; I(0) = 0"
    (model := tmp_path / "staged.epi").write_text(text)
    code, out, error = command("analyse", model, "--infected", "E,I", "--new-infections", "E=2*S*I", "--set", "E=0")
    assert code == 0, error
    # Each of two stages is survived with a chance of 2/3.
    assert "R0 = 8" in out


def test_list(command):
    code, out, _ = command("list")
    assert code == 0
    assert {"sirc", "two_strain_symmetric", "mprk22", "M3"} <= set(out.split())


def test_generate_overwrites_only_what_it_wrote(command, tmp_path):
    (tmp_path / "setup.py").write_text("mine")
    code, _, message = command("generate", "sir", "--scheme", "euler", "--out", tmp_path)
    assert (code, [path.name for path in tmp_path.iterdir()]) == (2, ["setup.py"])
    assert "in the way" in message
    (tmp_path / "setup.py").rename(tmp_path / "notes.txt")
    assert command("generate", "sir", "--scheme", "euler", "--out", tmp_path)[0] == 0
    assert command("generate", "sir", "--scheme", "heun", "--out", tmp_path)[0] == 0
    assert {path.stem for path in tmp_path.glob("sir/*.pyx")} == {"driver", "kernel_heun", "kernel_heun_wide"}
    (tmp_path / "README.md").write_text("edited")
    assert command("generate", "sir", "--scheme", "heun", "--out", tmp_path)[0] == 2
    assert ((tmp_path / "README.md").read_text(), (tmp_path / "notes.txt").read_text()) == ("edited", "mine")
