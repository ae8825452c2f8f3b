"""A flow diagram, with matplotlib."""

import re
from typing import Any

from epigen.analysis.latex import latex
from epigen.analysis.layout import layout
from epigen.runtime.figures import COLOURS, literal
from epigen.runtime.optional import require
from epigen.system import System
from epigen.system.printing import text


def draw(system: System, ax: Any = None) -> Any:
    places, arrows = layout(system)
    xs, ys = zip(*places.values(), strict=True)
    bows = [0, *(a.bend * (a.start[0] - a.end[0]) / 2 for a in arrows)]
    limits = (min(xs) - 1.1, max(xs) + 0.7), (min(ys) + min(-0.9, min(bows) - 0.3), max(ys) + 0.6 + max(bows))
    if ax is None:
        size = [min(1.25 * (high - low), 40) for low, high in limits]
        _, ax = require("matplotlib.pyplot").subplots(figsize=size, layout="constrained")
    ax.set(xlim=limits[0], ylim=limits[1], aspect="equal")
    ax.axis("off")
    parser = require("matplotlib.mathtext").MathTextParser("path")

    def label(expr: Any) -> str:
        # Factors need a gap, where names have several letters.
        formula = "$" + re.sub(r"(?<=[\w})]) (?=\w|\\(?!right))", r"\\,", latex(expr, system.states)) + "$"
        try:
            parser.parse(formula)
        except ValueError:
            return literal(text(expr, system.states))
        return formula

    box = {"boxstyle": "round,pad=0.5", "facecolor": "#E3F0F8", "edgecolor": COLOURS[0], "linewidth": 1.5}
    for x, place in places.items():
        ax.text(*place, label(x), ha="center", va="center", fontsize=17, bbox=box, zorder=3)
    for arrow in arrows:
        (x0, y0), (x1, y1), flow = arrow.start, arrow.end, arrow.flow
        style = {"arrowstyle": "-|>", "color": "0.25", "connectionstyle": f"arc3,rad={arrow.bend}"}
        gaps = {"shrinkA": 22 * (flow.source is not None), "shrinkB": 22 * (flow.target is not None)}
        ax.annotate("", arrow.end, arrow.start, arrowprops={**style, **gaps})
        x, y = (x0 + x1 + arrow.bend * (y1 - y0)) / 2, (y0 + y1 - arrow.bend * (x1 - x0)) / 2
        if x0 == x1 and not arrow.bend:
            ax.text(x + 0.06, (y + (y1 if flow.target is None else y0)) / 2, label(flow.rate), va="center", fontsize=12)
        else:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
            ax.text(
                x - 0.15 * (flow.source is None),
                y + 0.06,
                label(flow.rate),
                ha="center",
                va="bottom",
                fontsize=12,
                bbox=backing,
            )
    return ax
