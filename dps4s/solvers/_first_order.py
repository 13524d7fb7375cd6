"""Rough solutions from matrix products alone, for bounds and to show a backend where to look.

This is the primal-dual hybrid gradient method with diagonal steps (Pock and Chambolle, 2011),
reflected, anchored and restarted (Lu and Yang, 2024). No answer rests on its converging. It uses no
BLAS, whose sums depend on the number of threads.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dps4s._sample import Floats

_STRIDE = 10
_ENOUGH_DECAY, _LONGEST_RUN = 0.2, 0.36


@dataclass(frozen=True, repr=False, eq=False)
class Saddle:
    """A saddle-point problem, given by its two proximal steps.

    `descend(x, y, steps)` moves the primal point `x` against the dual point `y`, and
    `ascend(y, x, steps)` the dual point. The steps must be safe in the sense of Pock and Chambolle.
    """

    descend: Callable[[Floats, Floats, Floats], Floats]
    ascend: Callable[[Floats, Floats, Floats], Floats]
    primal_steps: Floats
    dual_steps: Floats


def approach(saddle: Saddle, x: Floats, y: Floats, limit: int) -> Iterator[tuple[Floats, Floats]]:
    """Ever better primal and dual points, ever further apart, for at most `limit` iterations."""
    balance, done, next_report = 1.0, 0, _STRIDE
    while done < limit:
        primal_steps, dual_steps = saddle.primal_steps / balance, saddle.dual_steps * balance
        anchor_x, anchor_y, first_move, run = x, y, None, 0
        while True:
            new_x = saddle.descend(x, y, primal_steps)
            far_x = new_x - x
            far_x += new_x
            new_y = saddle.ascend(y, far_x, dual_steps)
            run, done = run + 1, done + 1
            if done >= min(next_report, limit):
                next_report = done + max(_STRIDE, done // 4)
                yield new_x, new_y
            if first_move is None or run % _STRIDE == 0:
                move = math.hypot(_size(new_x - x, primal_steps), _size(new_y - y, dual_steps))
                if first_move is None:
                    first_move = move
                elif move <= _ENOUGH_DECAY * first_move or run >= _LONGEST_RUN * done:
                    break
            if done >= limit:
                return
            far_x *= run
            far_x += anchor_x
            far_x /= run + 1
            x, y = far_x, (run * (2 * new_y - y) + anchor_y) / (run + 1)
        x, y = new_x, new_y
        moved_x = _size(x - anchor_x, saddle.primal_steps)
        moved_y = _size(y - anchor_y, saddle.dual_steps)
        if moved_x > 0 and moved_y > 0:
            balance = min(max(math.sqrt(balance * moved_y / moved_x), 1e-6), 1e6)


def _size(move: Floats, steps: Floats) -> float:
    return math.sqrt((move * move / steps).sum())
