"""A private power of two near the largest deviations, over the whole range of floats."""

import math

import numpy as np

from dps4s._data.sample import Floats, Ints
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._exponential import Exponential
from dps4s.mechanisms._randomness import Hidden, Randomness
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms.auto._heaviness import SPAN
from dps4s.mechanisms.auto._median import UNUSUAL_PRIOR, USUAL_OCTAVES
from dps4s.mechanisms.auto._worth import worth
from dps4s.solvers._choice import SolverChoice

# From 1 outwards, so that the first choices after none are usual ones.
_OCTAVES = np.array(sorted(range(-1000, 1001), key=abs))
_WINDOW = 3
_ABOVE_WEIGHT = 0.25
_FULL_IN_SCALES = 18
_DEFAULT_PRIOR = 1000.0


class Scale:
    """The exponential mechanism on octaves, and on none of them, whose score is 0.

    An octave gains by the worth in the few up to it, as far as a public limit, and loses by a part
    of the worth above it. So the highest that enough users reach wins.
    """

    def __init__(self, allowance: Allowance) -> None:
        span = SPAN * (1 + _ABOVE_WEIGHT) + 2
        self.choice = Exponential.within("their scale", allowance, span)
        self._full = max(round(_FULL_IN_SCALES * self.choice.scale), SCORE_PER_USER)
        usual = (USUAL_OCTAVES[0] <= _OCTAVES) & (USUAL_OCTAVES[1] >= _OCTAVES)
        masses = np.where(usual, 1, UNUSUAL_PRIOR)
        self.priors: Floats = np.rint(
            self.choice.scale * np.log([_DEFAULT_PRIOR * masses.sum(), *masses])
        )

    def choose(
        self, sizes: Floats, owners: Ints, solvers: SolverChoice, randomness: Randomness
    ) -> float | None:
        scores = self.scores(sizes, owners, solvers)
        randomness.begin(self.choice.cost, Hidden("least", lambda: scores))
        place = int((scores - self.priors - self.choice.draw(randomness, len(scores))).argmin())
        return math.ldexp(1.0, int(_OCTAVES[place - 1])) if place else None

    def scores(self, sizes: Floats, owners: Ints, solvers: SolverChoice) -> Floats:
        mantissas, exponents = np.frexp(sizes[sizes > 0])
        octaves = np.where(np.isfinite(mantissas), exponents - (mantissas == 0.5), 1025)
        order = np.argsort(octaves, kind="stable")
        octaves, owners = octaves[order], owners[sizes > 0][order]
        starts, ends = (np.searchsorted(octaves, _OCTAVES - w, "right") for w in (_WINDOW, 0))

        def worths(firsts: Ints, lasts: Ints) -> Floats:
            spans, places = np.unique([firsts, lasts], axis=1, return_inverse=True)
            return np.array([worth(owners[a:b], solvers) for a, b in spans.T])[places.ravel()]

        above = np.floor(_ABOVE_WEIGHT * worths(ends, np.full_like(ends, len(owners))))
        return np.append(0, above - np.minimum(worths(starts, ends), self._full))
