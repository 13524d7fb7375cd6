"""Approximate solutions from matrix products alone.

This is the primal-dual hybrid gradient method with diagonal steps (Pock and Chambolle, 2011),
reflected, anchored and restarted (Lu and Yang, 2024). Its points are certified like a backend's.
It uses no BLAS, whose sums depend on the number of threads.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from dps4s._data.sample import Floats

_SHORTEST_RUN, _LONGEST_RUN, _GROWTH = 10, 2000, 0.4
_BALANCE_RANGE = 1e6


class Iterate(NamedTuple):
    """`balance` is how much the dual steps are lengthened, and the primal ones shortened."""

    primal: Floats
    dual: Floats
    balance: float = 1.0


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

    def run(self, start: Iterate, iterations: int) -> Iterate:
        """Iterate, pulled ever less towards `start`. The next run should start from the result."""
        x, y, balance = start
        primal_steps, dual_steps = self.primal_steps / balance, self.dual_steps * balance
        for count in range(1, iterations + 1):
            new_x = self.descend(x, y, primal_steps)
            x = new_x - x
            x += new_x
            new_y = self.ascend(y, x, dual_steps)
            y = new_y - y
            y += new_y
            for point, anchor in ((x, start.primal), (y, start.dual)):
                point *= count
                point += anchor
                point *= 1 / (count + 1)
        moved_x = _size(new_x - start.primal, self.primal_steps)
        moved_y = _size(new_y - start.dual, self.dual_steps)
        if moved_x > 0 and moved_y > 0:
            balance = math.sqrt(balance * moved_y / moved_x)
        return Iterate(new_x, new_y, min(max(balance, 1 / _BALANCE_RANGE), _BALANCE_RANGE))


def run_lengths(limit: int) -> Iterator[int]:
    """Growing numbers of iterations that add up to about `limit`."""
    done = 0
    while done < limit:
        length = min(max(_SHORTEST_RUN, int(done * _GROWTH)), _LONGEST_RUN)
        done += length
        yield length


def _size(move: Floats, steps: Floats) -> float:
    return math.sqrt((move * move / steps).sum())
