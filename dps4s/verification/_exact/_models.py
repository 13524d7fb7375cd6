"""The output distribution of a plan on one sample.

Values, scores and noise scales are read from the production code as it runs. A model adds only
the rule that joins them, and holds the code to that rule with noise that barely decides it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from dps4s._data.sample import Floats, Side
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._scores import SCORE_PER_USER, exact_scores
from dps4s.mechanisms.auto._auto import Auto
from dps4s.mechanisms.auto._heaviness import RUNGS_PER_OCTAVE
from dps4s.mechanisms.paper._global import GlobalSensitivity
from dps4s.mechanisms.paper._pmsja import Pmsja
from dps4s.mechanisms.paper._race import Race
from dps4s.mechanisms.paper._s4s import VectorS4S
from dps4s.mechanisms.paper._sparse_vector import ConePlan, RemovedUsers
from dps4s.verification._exact._arithmetic import Arithmetic
from dps4s.verification._exact._choices import FirstToPass, NoisyLeast
from dps4s.verification._exact._driving import (
    FAR,
    Departure,
    Draw,
    added_noise,
    drive,
)
from dps4s.verification._exact._laws import MOST_AXES, Axis, Branch, Law, Noisy
from dps4s.verification._neighbours import Shape

Listing: TypeAlias = Callable[[Arithmetic], Law]

# More than this, and the cells are too coarse or too many.
_MOST_RACES = 2
_MOST_RUNGS_IN_RACE = 8


@dataclass(frozen=True)
class Model:
    """How to list a plan's outputs, and what the plan claims about them.

    Attributes:
        choices: for each way of choosing a threshold, the ε that the rest of the plan leaves it.
        by_renyi: whether the accountant's claim rests on a Rényi divergence.
        whole: False if the answer that follows the choice is left out.
        guessed: whether the plan is a stranger, whose departure from the model is no fault.
    """

    listing: Callable[[Programs], Listing]
    choices: dict[str, float] = field(default_factory=dict)
    by_renyi: bool = False
    whole: bool = True
    guessed: bool = False


def model_of(plan: Plan, shape: Shape) -> Model | None:
    """The model of a plan, unless its outputs cannot be listed."""
    options, layout = plan.options, plan.layout
    if options.sample_rate == "auto" or layout.n_groups > MOST_AXES:
        return None
    if type(plan) is Race:
        races = plan.n_sides * layout.n_groups
        few = races <= _MOST_RACES and len(plan.rungs) <= _MOST_RUNGS_IN_RACE
        gaussian = plan.rungs[0].noise.family == "gaussian"
        by_renyi = gaussian and options.calibration == "paper"
        return Model(partial(_race, plan), by_renyi=by_renyi) if few else None
    # The answer is listed at the thresholds where a user can matter most; elsewhere, the choice.
    weight = abs(shape.extremes[1])
    window = weight / 2, 2 * weight * shape.max_units
    if type(plan) is Auto and plan.magnitude_releaser is None and options.tau is None:
        if plan.releaser.cost.epsilon == math.inf:
            choices = {"Pick": math.sqrt(8 * plan.pick.cost.rho), "Climb": plan.climb.cost.epsilon}
            counted = {way: own + plan.counter.cost.epsilon for way, own in choices.items()}
            return Model(partial(_auto, plan, window), counted, by_renyi=True)
        releasers = {"Pick": plan.releaser, "Climb": plan.small_releaser}
        left = {way: options.epsilon - r.epsilon(options.delta) for way, r in releasers.items()}
        return Model(partial(_auto, plan, window), left)
    if isinstance(plan, ConePlan) and type(plan) in (VectorS4S, Pmsja):
        whole = type(plan) is VectorS4S
        if plan.n_sides > 1 or (options.tau and not whole):
            return None
        if options.tau:
            return Model(partial(_additive, plan), by_renyi=True)
        left = {"the sparse vector": options.epsilon - plan.release_epsilon}
        return Model(partial(_cone, plan, window, whole), left, by_renyi=whole, whole=whole)
    if type(plan) is Auto and plan.magnitude_releaser is not None:
        return None
    return Model(partial(_additive, plan), guessed=type(plan) not in (Auto, GlobalSensitivity))


def _additive(plan: Plan, programs: Programs) -> Listing:
    axes, run = added_noise(plan, programs)
    if len(axes) > MOST_AXES or len(run.samplings) != 1:
        raise Departure("the release has too many values or samples")
    return lambda _: [Branch(1, axes, run.marks)]


def _race(plan: Race, programs: Programs) -> Listing:
    """For each sign and group, the greatest of the rungs' noisy values, and its rung."""
    rungs, rate = plan.rungs, plan.options.rate
    sides: list[Side] = ["positive", "negative"]
    sides = sides[: plan.n_sides]
    draws = drive(plan, programs).draws
    _expect(draws, [(r.noise.family, plan.layout.n_groups) for _ in sides for r in rungs])
    # Indexed by side, rung and group.
    centres = np.array(
        [
            [
                programs.truncation(side).value(r.tau, r.slack, r.noise.step) - r.margin
                for r in rungs
            ]
            for side in sides
        ]
    )
    steps = np.array([rung.noise.step for rung in rungs])
    scales = np.reshape([draw.scale for draw in draws], (len(sides), -1)) * steps

    marks = []
    for winner, rung in enumerate(rungs):
        noisy = np.where(np.arange(len(rungs)) == winner, 0, -1)[:, None]
        run = drive(plan, programs, list((noisy - centres).reshape(len(draws), -1)))
        if run.values.any() or (run.thresholds != rung.tau).any() or run.draws != draws:
            raise Departure("the release is not the greatest of the rungs' noisy values")
        marks.append(run.marks)
    axes = tuple(
        tuple(
            Noisy(draws[0].family, centre * step / rate, scale / rate)
            for centre, step, scale in zip(group, steps, side_scales, strict=True)
        )
        for side_centres, side_scales in zip(centres, scales, strict=True)
        for group in side_centres.T
    )
    return lambda _: [Branch(1, axes, tuple(marks))]


def _auto(plan: Auto, window: tuple[float, float], programs: Programs) -> Listing:
    """The count of users, then the rung from `Climb` or `Pick`, then the answer."""
    heaviness = plan.heaviness(programs)
    user_count, scores = exact_scores(heaviness.user_count)[0], exact_scores(heaviness)
    taus, answer = plan.ladder.taus, (plan.releaser.family, plan.layout.n_groups)
    octaves = slice(None, None, RUNGS_PER_OCTAVE)
    # The least noise that passes each of the count's limits.
    passing = plan.user_count_limits - user_count + 1

    count, limit, query, _ = _expect(
        drive(plan, programs, [-FAR]).draws,
        [("laplace", 1), ("geometric", 1), ("geometric", len(taus[octaves])), answer],
    )
    # The lowest rung stands for a public fallback, which is where a tiny table mostly ends.
    listed = sorted({0, *_within(taus[octaves], window)})
    climb = FirstToPass(scores[octaves][: listed[-1] + 2] - plan.climb.limit, limit, query)
    ways = [(0, _chosen(plan, programs, "Climb", climb, listed, [[passing[0] - 1]]))]
    picking = "gumbel" if plan.pick.cost.rho < math.inf else "geometric"
    _, noise, _ = _expect(
        drive(plan, programs, [FAR]).draws, [("laplace", 1), (picking, len(taus)), answer]
    )
    for size in (1 + np.flatnonzero(np.diff(passing, append=np.inf))).tolist():
        pick = NoisyLeast(np.maximum(scores, plan.floors[size - 1]) + plan.pick.prior, noise)
        before = [[passing[size - 1]]]
        ways.append((size, _chosen(plan, programs, "Pick", pick, _within(taus, window), before)))

    def listing(arithmetic: Arithmetic) -> Law:
        z = (passing - 0.5) / count.scale
        above, below = arithmetic.above(count.family, z), arithmetic.below(count.family, z)
        chances = below[0], *(above[:-1] - above[1:]), above[-1]
        return [
            replace(branch, chance=chances[size] * branch.chance, marks=(size, branch.marks))
            for size, way in ways
            for branch in way(arithmetic)
        ]

    return listing


def _cone(plan: ConePlan, window: tuple[float, float], whole: bool, programs: Programs) -> Listing:
    """The rung from the sparse vector on `Ê`, and then the answer if its noise is just added."""
    draws = drive(plan, programs).draws[:2]
    limit, query = _expect(draws, [("laplace", 1), ("laplace", len(plan.taus))])
    listed = _within(plan.taus, window)
    scores = exact_scores(RemovedUsers(programs.removal("positive"), plan.taus), listed[-1] + 2)
    search = FirstToPass(scores - round(plan.limit * SCORE_PER_USER), limit, query, sign=-1)
    return _chosen(plan, programs, "the sparse vector", search, listed, [], answered=whole)


def _chosen(
    plan: Plan,
    programs: Programs,
    way: str,
    choice: FirstToPass | NoisyLeast,
    listed: list[int],
    before: list[list[float]],
    *,
    answered: bool = True,
) -> Listing:
    """A branch for each rung, with the answer on the `listed` ones."""
    answers: dict[int, tuple[tuple[Axis, ...], object]] = {}
    thresholds = set()
    for rung in listed:
        script: list[Floats | list[float]] = [*before, *choice.script(rung, barely=False)]
        if answered:
            axes, run = added_noise(plan, programs, script)
            answers[rung] = axes, run.marks
        else:
            run = drive(plan, programs, script)
        close = drive(plan, programs, [*before, *choice.script(rung, barely=True)])
        if (close.thresholds != run.thresholds).any() or run.thresholds[0] in thresholds:
            raise Departure(f"{way} does not choose the rung that its scores and noise call for")
        if rung:
            thresholds.add(run.thresholds[0])
    return lambda arithmetic: [
        Branch(chance, *answers.get(rung, ((), None)), choice=(way, rung))
        for rung, chance in enumerate(choice.chances(arithmetic))
    ]


def _within(taus: Floats, window: tuple[float, float]) -> list[int]:
    return np.flatnonzero((window[0] <= taus) & (taus <= window[1])).tolist()


def _expect(draws: list[Draw], expected: Iterable[tuple[str, int]]) -> list[Draw]:
    made, wanted = [(draw.family, draw.size) for draw in draws], list(expected)
    if made != wanted:
        raise Departure(f"the noise that is drawn is {made}, where the argument needs {wanted}")
    return draws
