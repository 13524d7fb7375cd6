"""The cost of every draw of one mechanism, on the pairs that move each of its steps the most."""

import itertools
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from dps4s._data.sample import Sampling
from dps4s.accounting._costs import Step
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Randomness
from dps4s.solvers._choice import SolverChoice
from dps4s.verification._exact._distant import distant_programs
from dps4s.verification._exact._driving import programs_of, shown
from dps4s.verification._exact._pricing import Case, Publication, audit_costs
from dps4s.verification._findings import Finding
from dps4s.verification._neighbours import Neighbours, Row, Shape


def audit_plan_costs(plan: Plan, shape: Shape, solvers: SolverChoice) -> list[Finding]:
    """Every coin lands, which is the sample on which a user matters most."""
    cases = [
        Case(
            partial(_release, plan, programs_of(pair.units, solvers)),
            partial(_release, plan, programs_of(pair.without_user, solvers, erring=True)),
            bounded,
            pair,
        )
        for pair, bounded in _pairs(shape)
    ]
    near = programs_of(next(shape.landmarks()).units, solvers)
    far = distant_programs(near.sample, shape.extremes[1], solvers)
    distant = Case(partial(_release, plan, near), partial(_release, plan, far), False, priced=False)
    return audit_costs([*cases, distant], plan.options)


def _pairs(shape: Shape) -> Iterator[tuple[Neighbours, bool]]:
    """Each with whether `max_units` is true of it."""
    least, most = shape.extremes
    yield next(shape.landmarks()), True
    # A user who fills every group, with weights of one sign and of both, beside one other.
    other, columns = Row((1,), most), range(shape.n_owners if shape.max_groups else 1)
    signs = ([most], [most, least]) if least * most < 0 else ([most],)
    for column, weights in itertools.product(columns, signs):
        rows = shape.filling(column, weights) * 2 * shape.max_units
        yield replace(shape, max_units=len(rows)).pair([other, *rows]), False


def _release(plan: Plan, programs: Programs, randomness: Randomness) -> Publication:
    samplings = []

    def sampler(sampling: Sampling) -> nullcontext[Programs]:
        samplings.append(sampling)
        return nullcontext(programs)

    release, _ = plan.trace(sampler, randomness)
    claim = Step("", release.epsilon, release.delta, release.unconditional_epsilon)
    return Publication(shown(vars(release)), claim, tuple(samplings))
