"""What the steps before a measure read must change by no more than one user's part."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms.auto._worth import ERROR, worth
from dps4s.queries.engines import Engine
from dps4s.queries.sql._aggregation import Aggregation
from dps4s.solvers._choice import choose


class Survey(NamedTuple):
    """`entries` may only go with a user, and `size`, in users, may fall by 1 as they do."""

    name: str
    entries: Counter[object]
    size: float
    bound: float = np.inf


def surveys(aggregation: Aggregation, engine: Engine) -> Iterator[Survey]:
    for measure in aggregation.measures:
        if measure.power == 1:
            source = aggregation.values(measure, engine)
            found = source.summaries(1)
            entries: Counter[object] = Counter(zip(*(e.tolist() for e in found[1:]), strict=True))
            size = worth(found.owners, choose()) / SCORE_PER_USER
            yield Survey(f"the values in the {measure.text}", entries, size, source.most_users()[0])
    if aggregation.key_texts and len(aggregation.owner_kinds) == 1:
        users = dict(engine.fetch_private(aggregation.pairs.spread))
        yield Survey("the users by their groups", Counter(users), sum(users.values()))
        [(most,)] = engine.fetch_private(aggregation.pairs.most_users)
        yield Survey("the most users in a group", Counter(), most)


def wrong_change(before: Survey, after: Survey, *, of_one_user: bool) -> str:
    fall, slack = before.size - after.size, ERROR / SCORE_PER_USER
    if appeared := after.entries - before.entries:
        return f"{before.name} gained {list(appeared)}"
    if fall < -slack or (of_one_user and fall > 1 + slack):
        return f"{before.name} went from {before.size:g} users' worth to {after.size:g}"
    if before.size > before.bound:
        return f"{before.name} are worth {before.size:g} users, past their bound {before.bound:g}"
    return ""
