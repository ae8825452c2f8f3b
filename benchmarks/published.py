"""`epigen analyse` on each published model, and a tally of what is decided, with the reason for what is not."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

import epigen

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "published"
COMMAND = Path(sys.executable).with_name("epigen")
WORDS = {True: "proved", False: "false", None: "undecided"}


def report(path, *options):
    """Return what the command prints, its time, and the most memory that it and its workers hold together."""
    with tempfile.TemporaryFile("w+") as out:
        start, peak = time.perf_counter(), 0
        command = psutil.Popen([COMMAND, "analyse", path, *options], stdout=out, stderr=out)
        while True:
            with suppress(psutil.TimeoutExpired):
                command.wait(0.1)
                break
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in (command, *command.children())))
        seconds = time.perf_counter() - start
        out.seek(0)
        return "".join(row for row in out if not row.startswith("Warning")), seconds, peak


def compiles(document):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "report.tex").write_text(document)
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
        return subprocess.run(command, cwd=folder, capture_output=True, check=False).returncode == 0


def commands(paths):
    print(f"{'model':<26} {'seconds':>8} {'MB':>6} {'longest line':>13} {'skipped':>8}  LaTeX")
    times = []
    for path in paths:
        (text, first, peak), (document, second, _) = report(path), report(path, "--latex")
        times.append(min(first, second))
        longest = max(map(len, (text + document).splitlines()))
        latex = "no pdflatex" if not shutil.which("pdflatex") else "compiles" if compiles(document) else "FAILS"
        skipped = text.count("did not fit in the budget.")
        print(f"{path.stem:<26} {times[-1]:>8.1f} {peak / 1e6:>6.0f} {longest:>13} {skipped:>8}  {latex}", flush=True)
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import epigen"], check=True)
    print(f"Median {statistics.median(times):.1f} s. Importing epigen takes {time.perf_counter() - start:.1f} s.")


def claims(model):
    """Yield what is asked, of what, and the verdict."""
    region = model.invariant_region()
    yield from (("non-negative", "", region.non_negative), ("bounded", "", region.bounded))
    infected = set(model.next_generation().infected)
    for equilibrium in model.equilibria():
        stability, is_endemic = equilibrium.stability(), not infected <= set(equilibrium.absent)
        if is_endemic:
            yield "endemic, locally stable", equilibrium.name, stability.always
        if False not in stability.conditions:
            yield (
                f"{'endemic' if is_endemic else 'disease-free'}, globally stable",
                equilibrium.name,
                stability.globally,
            )


def main():
    if not (paths := sorted(FOLDER.glob("*.epi"))):
        print("The published models are not beside the checkout.")
        return
    commands(paths)
    tally = {}
    print("\nUndecided:")
    for path in paths:
        for claim, subject, verdict in claims(epigen.load(path)):
            tally.setdefault(claim, Counter())[verdict.holds] += 1
            if verdict.holds is None:
                print(f"{path.stem}: {claim}? {f'({subject}) ' if subject else ''}{verdict.reason}", flush=True)
    print()
    for claim, counts in tally.items():
        print(f"{claim:<32}", ", ".join(f"{counts[holds]} {word}" for holds, word in WORDS.items()))
