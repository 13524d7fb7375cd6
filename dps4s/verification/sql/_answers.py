"""Holding the rewritten query, without noise, against the engine's answer to the original SQL."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import duckdb
import numpy as np
import sqlglot
from sqlglot import exp
from sqlglot.optimizer.scope import traverse_scope

from dps4s._data.layout import Placing
from dps4s._data.sample import Floats, Sampling
from dps4s._errors import InputError
from dps4s.queries.engines import Engine, UnitQuery
from dps4s.queries.sql._aggregation import Measured
from dps4s.queries.sql._compile import CompiledQuery
from dps4s.queries.sql.ir._operators import Primitive
from dps4s.session import Session
from dps4s.verification.sql._faults import ANSWERS, ERRORS, Fault, failure
from dps4s.verification.sql._query import Query

Answer: TypeAlias = Sequence[tuple[Any, ...]]

# Weights are cut to a grid, and a standard deviation takes the root of that error.
_TOLERANCE = 1e-4
# Any centre and scale must give the same answers.
_PLACING = Placing(1.5, 0.25, fitted=True)


class PlainEngine:
    """Answers the original SQL, with no part of the planner.

    `tables` have each id in one type and spelling. The engine's own need not.
    """

    def __init__(
        self, engine: Engine, tables: Mapping[str, Any], stored: Mapping[str, Any]
    ) -> None:
        self._engine = engine
        self._unlike = [name.lower() for name in tables if not _alike(tables[name], stored[name])]
        self._duckdb = duckdb.connect(config={"threads": 1})
        for name, table in tables.items():
            self._duckdb.from_arrow(table).create(f'"{name}"')

    def answer(self, sql: str) -> Answer:
        """Queries are in DuckDB's dialect, so it answers those that another engine cannot run."""
        if self._engine.dialect != "duckdb" and not any(n in sql.lower() for n in self._unlike):
            with suppress(InputError):
                return self._engine.fetch_public(self._translated(sql))
        return self._duckdb.execute(sql).fetchall()

    def close(self) -> None:
        self._duckdb.close()

    def _translated(self, sql: str) -> str:
        tree = sqlglot.parse_one(sql, dialect="duckdb")
        sources = (s for scope in traverse_scope(tree) for s in scope.sources.values())
        for table in {id(s): s for s in sources if isinstance(s, exp.Table)}.values():
            types = {name: t for name, t in self._engine.columns(table.name).items() if t}
            table.set("alias", table.args.get("alias") or exp.TableAlias(this=table.this))
            table.set("this", exp.Var(this=self._engine.relation(table.name, types)))
        return tree.sql(self._engine.dialect, unsupported_level=sqlglot.ErrorLevel.IGNORE)


def _alike(first: Any, second: Any) -> bool:
    """Whether two Arrow tables have equal cells, though their numbers may be of other types."""
    return bool(first.to_pydict() == second.to_pydict())


def mismatches(session: Session, query: Query, expected: Answer) -> Iterator[Fault]:
    """The faults of a query that has been accepted, on rows of which none is left out."""
    try:
        with session._engine.snapshot():
            found = _without_noise(session._compile(query.sql), session._engine, expected)
    except Exception as error:
        yield Fault(ERRORS, failure(error), tame=True)
        return
    if not _agree(found, expected, query):
        yield Fault(ANSWERS, f"it gives {found}, and the engine {expected}", tame=True)


def _without_noise(compiled: CompiledQuery, engine: Engine, expected: Answer) -> Answer:
    """Where keys are chosen privately, those of the expected rows are."""
    figures = []
    for aggregation in compiled.aggregations:
        choice = aggregation.choice
        chosen = [tuple(row[p] for p in choice.positions) for row in expected] if choice else []
        groups = aggregation.groups(chosen)
        measured = {}
        for measure in aggregation.measures:
            is_centred = aggregation.released.sibling(measure.index, Primitive.CENTRE) is not None
            placing = _PLACING if is_centred else None
            totals = _totals(engine, groups.units_of(measure, placing))
            measured[measure] = Measured(totals, None, placing)
        figures.append(groups.figures(measured))
    return compiled.outer.answer(figures).rows


def _totals(engine: Engine, units: UnitQuery) -> Floats:
    with engine.units(units).sample(Sampling()) as sample:
        return sample.totals().astype(np.float64) * units.layout.grid.step


def _agree(found: Answer, expected: Answer, query: Query) -> bool:
    """dps4s also shows the groups with no rows, and a sum of no values is 0 there and not NULL."""
    ours, theirs = (
        {row[: query.n_keys]: row[query.n_keys :] for row in rows} for rows in (found, expected)
    )
    if len(ours) < len(found) or not theirs.keys() <= ours.keys():
        return False
    if query.ranked and list(ours) != list(theirs):
        return False
    return all(
        _close(value, other)
        for key, values in ours.items()
        for value, other in zip(values, theirs.get(key, [None] * len(values)), strict=True)
    )


def _close(value: Any, expected: Any) -> bool:
    if value is None or expected is None:
        return expected is None and not value
    return math.isclose(value, expected, rel_tol=_TOLERANCE**2, abs_tol=_TOLERANCE)
