"""A generated query, and what may be asked of it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Query:
    """The first `n_keys` columns are the keys of the GROUP BY, in its order.

    A query that is `ranked` has rows, or an order of them, that depend on released values. One that
    is `reckless` is meant to be refused, but may be answered if it passes the same checks. One that
    is `fatal` would use up any engine's memory on some rows, so it must be refused and is never
    run. Only one that is `comparable` has an answer in plain SQL.
    """

    sql: str
    n_keys: int = 0
    ranked: bool = False
    reckless: bool = False
    fatal: bool = False
    comparable: bool = True
