"""Asks one question many times of whichever `dps4s` is on the path, by its public names alone.

It reads a request as JSON, and prints the rows of each answer, or null if the query is refused.
"""

import json
import sys
import warnings
from typing import Any

import dps4s


def answers(request: dict[str, Any]) -> list[Any] | None:
    # It warns that seeded answers are not private.
    warnings.simplefilter("ignore")
    with dps4s.connect(request["policy"]) as session:
        try:
            return [
                session.query(request["sql"], seed=seed, **request["budget"]).rows
                for seed in range(request["runs"])
            ]
        except dps4s.QueryError:
            return None


if __name__ == "__main__":
    print(json.dumps(answers(json.load(sys.stdin)), default=str))
