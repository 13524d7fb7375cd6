"""Panels of curves on logarithmic axes, with ours drawn solid and the paper's dashed."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Curves: TypeAlias = Mapping[str, Sequence[Sequence[float]]]
"""The points of each method."""

# Okabe and Ito's colours, which colour-blind readers can tell apart.
STYLES = {
    "auto": ("#009E73", "D"),
    "s4s": ("#0072B2", "o"),
    "r2t": ("#D55E00", "s"),
    "pmsja": ("#CC79A7", "p"),
    "sample-explore": ("#E69F00", "^"),
    "global": ("#555555", "v"),
    "SS-G": ("#D55E00", "s"),
    "RDP-SS": ("#0072B2", "o"),
    "tight RDP-SS": ("#009E73", "D"),
}
_PANELS_ACROSS = 4
_MOST_TICKS = 5


def error_curves(points: Sequence[Mapping[str, Any]], x: str) -> Curves:
    """Each mechanism's error, in per cent, against the figure `x`."""
    curves: dict[str, list[tuple[float, float]]] = {}
    for point in points:
        curves.setdefault(point["mechanism"], []).append((point[x], 100 * point["error"]))
    return curves


def panels(
    figure: "Figure", ours: Mapping[str, Curves], paper: Mapping[str, Curves], *, x: str, y: str
) -> None:
    """One panel for each name in `ours`."""
    from matplotlib.lines import Line2D
    from matplotlib.ticker import NullFormatter

    across = min(len(ours), _PANELS_ACROSS)
    down = math.ceil(len(ours) / across)
    figure.set_size_inches(max(3 * across, 9), 2.8 * down + 0.8)
    methods: dict[str, None] = {}
    for index, (title, curves) in enumerate(ours.items()):
        axes = figure.add_subplot(down, across, index + 1, xscale="log", yscale="log")
        axes.set_title(title, fontsize=10)
        axes.grid(alpha=0.25)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        published = {"linestyle": "--", "markerfacecolor": "none", "markersize": 8, "linewidth": 1}
        for drawn, style in ((paper.get(title, {}), published), (curves, {"markersize": 5})):
            for method, points in drawn.items():
                if points:
                    colour, marker = STYLES[method]
                    axes.plot(*zip(*points, strict=True), color=colour, marker=marker, **style)
                    methods[method] = None
        # A parameter that was swept takes a few values, which make the best ticks.
        swept = {point[0] for line in axes.lines for point in line.get_xydata()}
        if len(swept) <= _MOST_TICKS:
            axes.set_xticks(sorted(swept))
            axes.set_xticks([], minor=True)
    key = [Line2D([], [], color=STYLES[m][0], marker=STYLES[m][1], label=m) for m in methods]
    key.append(Line2D([], [], color="black", marker="o", label="dps4s"))
    key.append(Line2D([], [], color="black", marker="o", ls="--", mfc="none", label="the paper"))
    figure.legend(handles=key, loc="outside upper center", ncols=len(key), frameon=False)
    figure.supxlabel(x, fontsize=11)
    figure.supylabel(y, fontsize=11)


def dots(
    figure: "Figure", rows: Mapping[str, Sequence[float]], series: Mapping[str, str], *, x: str
) -> None:
    """A line for each row, with a dot for each of `series`, which maps a label to a style."""
    figure.set_size_inches(8, 0.28 * len(rows) + 1.3)
    axes = figure.add_subplot(xscale="log", xlabel=x)
    for index, (label, style) in enumerate(series.items()):
        colour, marker = STYLES[style]
        values = [row[index] for row in rows.values()]
        axes.plot(values, list(rows), linestyle="", color=colour, marker=marker, label=label)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside upper center", ncols=len(series), frameon=False)
