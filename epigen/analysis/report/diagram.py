"""A flow diagram, with matplotlib."""

import re
from typing import Any

from epigen.analysis.latex import latex
from epigen.analysis.report.layout import layout
from epigen.runtime.optional import require
from epigen.runtime.output.figures import COLOURS, literal
from epigen.system import System
from epigen.system.printing import text

#: Inches to a unit of the layout, the size of a rate's label in points, and the longest side of a figure in inches.
UNIT, FONT, LONGEST = 1.25, 12, 40


def _label(expr: Any, system: System) -> tuple[str, float]:
    """Return a formula for matplotlib, and its width in inches."""
    # Factors need a gap, where names have several letters.
    formula = "$" + re.sub(r"(?<=[\w})]) (?=\w|\\(?!right))", r"\\,", latex(expr, system.states)) + "$"
    font = require("matplotlib.font_manager").FontProperties(size=FONT)
    try:
        return formula, require("matplotlib.mathtext").MathTextParser("path").parse(formula, 72, font).width / 72
    except ValueError:
        plain = text(expr, system.states)
        return literal(plain), 0.6 * FONT * len(plain) / 72


def draw(system: System, ax: Any = None) -> Any:
    places, arrows = layout(system)
    labels = [_label(arrow.flow.rate, system) for arrow in arrows]
    # The columns move apart until the widest label fits between two.
    across = max([UNIT, *((width + 0.7) / 2 for _, width in labels)])
    xs, ys = zip(*places.values(), strict=True)
    left, right = min(xs) - 1.1, max(xs) + 0.5
    for arrow, (_, width) in zip(arrows, labels, strict=True):
        if arrow.start[0] == arrow.end[0]:
            right = max(right, arrow.start[0] + (width + 0.2) / across)
        elif arrow.flow.source is None:
            left = min(left, arrow.end[0] - (width + 0.6) / across)
    bows = [0, *(a.bend * (a.start[0] - a.end[0]) / 2 for a in arrows)]
    bottom, top = min(ys) + min(-0.9, min(bows) - 0.4), max(ys) + 0.6 + max(bows)
    if ax is None:
        size = min(across * (right - left), LONGEST), min(UNIT * (top - bottom), LONGEST)
        ax = require("matplotlib.pyplot").figure(figsize=size).add_axes((0, 0, 1, 1))
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect=UNIT / across)
    ax.axis("off")
    box = {"boxstyle": "round,pad=0.5", "facecolor": "#E3F0F8", "edgecolor": COLOURS[0], "linewidth": 1.5}
    for x, place in places.items():
        ax.text(*place, _label(x, system)[0], ha="center", va="center", fontsize=17, bbox=box, zorder=3)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
    for arrow, (label, width) in zip(arrows, labels, strict=True):
        (x0, y0), (x1, y1), flow = arrow.start, arrow.end, arrow.flow
        bend = arrow.bend * UNIT / across
        style = {"arrowstyle": "-|>", "color": "0.25", "connectionstyle": f"arc3,rad={bend}"}
        gaps = {"shrinkA": 22 * (flow.source is not None), "shrinkB": 22 * (flow.target is not None)}
        ax.annotate("", arrow.end, arrow.start, arrowprops={**style, **gaps})
        x, y = (x0 + x1 + bend * UNIT / across * (y1 - y0)) / 2, (y0 + y1 - arrow.bend * (x1 - x0)) / 2
        if x0 == x1 and not bend:
            ax.text(x + 0.06, (y + (y1 if flow.target is None else y0)) / 2, label, va="center", fontsize=FONT)
            continue
        if flow.source is None:
            x = min(x - 0.15, x1 - (width / 2 + 0.4) / across)
        side, offset = ("top", -0.06) if bend and x1 > x0 else ("bottom", 0.06)
        ax.text(x, y + offset, label, ha="center", va=side, fontsize=FONT, bbox=backing)
    return ax
