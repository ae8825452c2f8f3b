"""A report as plain text, or as a LaTeX document."""

from collections.abc import Iterator, Sequence

from epigen.analysis.latex import escaped, latex
from epigen.analysis.report.layout import layout
from epigen.analysis.thresholds import length
from epigen.analysis.writing.lines import Line, Style, in_latex, in_text
from epigen.system import System

#: The most characters of a rate in the diagram.
MAX_LABEL = 40
#: A model with more states than this gets no diagram.
MAX_BOXES = 30


def as_text(system: System, lines: Sequence[Line]) -> str:
    rows = [system.name, *system.description.splitlines()]
    for line in lines:
        row = in_text(line, system.states)
        rows.append(
            {Style.SECTION: f"\n{row}\n{'=' * len(row)}", Style.SUBSECTION: f"\n{row}"}.get(line.style, f"  {row}")
        )
    return "\n".join(rows)


def as_latex(system: System, lines: Sequence[Line]) -> str:
    """Return a document that needs amsmath alone. It has the flow diagram if TikZ is installed."""
    rows = [
        r"\documentclass{article}\usepackage{amsmath}\IfFileExists{tikz.sty}{\usepackage{tikz}}{}",
        r"\addtolength{\textwidth}{4cm}\addtolength{\oddsidemargin}{-2cm}\setlength{\parindent}{0pt}",
        r"\newcommand{\entry}[1]{{\raggedright\hangindent=2em #1\par}\medskip}",
        rf"\begin{{document}}\section*{{\LARGE {escaped(system.name)}}}\entry{{{escaped(system.description)}}}",
        *_tikz(system),
    ]
    for line in lines:
        row = in_latex(line, system.states)
        command = {Style.SECTION: "section*", Style.SUBSECTION: "subsection*"}.get(line.style, "entry")
        rows.append(rf"\{command}{{{row}}}")
    return "\n".join([*rows, r"\end{document}"])


def _tikz(system: System) -> Iterator[str]:
    if len(states := system.declared.states) > MAX_BOXES:
        return
    places, arrows = layout(system)
    scale = min(1.5, 14 / (2 + max(x for x, _ in places.values())))
    names = {place: f"(n{i})" for i, place in enumerate(places.values())}
    yield rf"\ifdefined\tikzpicture\begin{{center}}\begin{{tikzpicture}}[scale={scale:.2f}, >=stealth]"
    for x, place in places.items():
        yield rf"\node[draw, rounded corners, minimum size=8mm] {names[place]} at {place} {{${latex(x)}$}};"
    for arrow in arrows:
        start, end = (names.get(place, f"({place[0]:.2f}, {place[1]:.2f})") for place in (arrow.start, arrow.end))
        rows = [
            row
            for note, rate in arrow.rates.items()
            for row in (note, latex(rate, states) if length(rate) < MAX_LABEL else "")
            if row
        ]
        label = r"\\".join(f"${{{row}}}$" for row in rows)
        if start == end:
            path, side = "loop above", "above"
        else:
            path, side = f"bend right={110 * arrow.bend:.0f}", "auto, swap" if arrow.bend else "auto"
        yield rf"\draw[->] {start} to[{path}] node[{side}, align=center, font=\footnotesize] {{{label}}} {end};"
    yield r"\end{tikzpicture}\end{center}\fi"
