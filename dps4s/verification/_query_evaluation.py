"""Measuring the error of each count or sum behind a SQL query. Nothing here is private."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from dps4s._display.progress import stage
from dps4s._options import Options
from dps4s.mechanisms._registry import plan
from dps4s.session import Session
from dps4s.session._grouping import occurring_keys
from dps4s.verification._evaluation import Evaluation, evaluate_plans


def evaluate_query(
    session: Session,
    sql: str,
    settings: Sequence[Options],
    *,
    runs: int,
    solver: str | None,
    seed: int,
) -> list[tuple[str, Evaluation]]:
    """Each measure gets the share of the budget that a release would give it.

    Where keys would be chosen privately, every key that occurs is a group. Values are taken as
    they are, with no centre, so an average is more accurate than its sum and count here suggest.
    """
    engine, found = session._engine, []
    with engine.snapshot():
        plans = [session._plan(sql, **asdict(setting)) for setting in settings]
        solvers = session._solvers(solver, plans[0])
        for parts in zip(*(each.parts for each in plans), strict=True):
            # Only `auto` has caps for each kind of owner, and the other mechanisms ignore them.
            aggregation = max((p.aggregation for p in parts), key=lambda a: len(a.max_groups))
            groups = aggregation.groups(occurring_keys(aggregation, engine))
            priced = ([each for b in part.bundles for each in b.unplaced] for part in parts)
            for alike in zip(*priced, strict=True):
                measure = alike[0].measure
                stage(f"joining for {measure.text}")
                source = engine.units(groups.units_of(measure)).in_memory()
                shares = [plan(source.layout, each.plan.options, each.rho) for each in alike]
                evaluations = evaluate_plans(source, shares, runs=runs, solvers=solvers, seed=seed)
                found += [
                    (measure.text, replace(evaluation, epsilon=setting.epsilon))
                    for evaluation, setting in zip(evaluations, settings, strict=True)
                ]
    return found
