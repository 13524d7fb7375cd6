"""Draw the picture in docs/terms.md: `python -m scripts.terms_figure`."""

from collections import Counter
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dps4s import Units, solvers

PICTURE = Path(__file__).parents[1] / "docs" / "figures" / "terms.png"

USERS = ("C1", "C2", "C3", "C4", "S1", "S2", "S3")
KEPT = (("C1", "S1"), ("C2", "S1"), ("C4", "S2"), ("C4", "S3"))
CUT = (("C3", "S1"), ("C4", "S1"))
THRESHOLD = 2
LADDER = (1, 2, 4, 8)

_LOADS = Counter(user for order in KEPT + CUT for user in order)
_BLUE, _ORANGE, _GREY = "#2b6cb0", "#c05621", "#718096"


def truncated(tau: float) -> float:
    orders = Units([[USERS.index(user) for user in order] for order in KEPT + CUT])
    return round(solvers.truncate(orders, tau=tau).lower, 3)


def _colour(user: str) -> str:
    return _ORANGE if _LOADS[user] > THRESHOLD else _BLUE


def _draw_units(axes: Axes) -> None:
    heights = (3, 2, 1, 0, 2.5, 1, 0)
    places = {user: (int(user[0] == "S"), y) for user, y in zip(USERS, heights, strict=True)}
    for order in KEPT + CUT:
        xs, ys = zip(*(places[user] for user in order), strict=True)
        axes.plot(xs, ys, color=_GREY, linewidth=2, linestyle="--" if order in CUT else "-")
    for user, place in places.items():
        disc = {"boxstyle": "circle", "color": _colour(user)}
        axes.text(*place, user, color="white", ha="center", va="center", bbox=disc)
    axes.set(xlim=(-0.25, 1.25), ylim=(-0.4, 3.4), yticks=[], frame_on=False)
    axes.set_xticks([0, 1], ["customers", "sellers"])
    axes.tick_params(length=0)
    axes.set(title="Six units, each with two owners", xlabel=f"dashed: cut at τ = {THRESHOLD}")


def _draw_loads(axes: Axes) -> None:
    axes.bar(USERS, [_LOADS[user] for user in USERS], color=[_colour(user) for user in USERS])
    axes.axhline(THRESHOLD, color="black", linewidth=1)
    axes.text(-0.5, THRESHOLD + 0.1, f"threshold τ = {THRESHOLD}")
    axes.text(4.55, 3.4, "heavy", color=_ORANGE)
    axes.set(title="Each user's load", xlabel="user", yticks=range(5))


def _draw_ladder(axes: Axes) -> None:
    colours = [_BLUE if tau == THRESHOLD else _GREY for tau in LADDER]
    bars = axes.bar(list(map(str, LADDER)), list(map(truncated, LADDER)), 0.6, color=colours)
    axes.bar_label(bars)
    axes.set(title="The count that truncation keeps", xlabel="rung τ", ylim=(0, 6.8))


def main() -> None:
    kept_loads = Counter(user for order in KEPT for user in order)
    if max(kept_loads.values()) > THRESHOLD or len(KEPT) != truncated(THRESHOLD):
        raise ValueError("the units that are drawn as kept are no best truncation")
    figure = Figure(figsize=(9.6, 3), layout="constrained")
    for index, draw in enumerate((_draw_units, _draw_loads, _draw_ladder)):
        axes = figure.add_subplot(1, 3, index + 1)
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes)
    figure.savefig(PICTURE, dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
