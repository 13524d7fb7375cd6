"""The same units in memory and in an engine."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from typing import TypeAlias

from dps4s._data.sample import UnitSource
from dps4s.queries import Policy
from dps4s.queries.engines import UnitQuery, open_engine
from dps4s.units import MemorySource, Units

Holder: TypeAlias = Callable[[Units], AbstractContextManager[UnitSource]]


def in_memory(units: Units) -> AbstractContextManager[UnitSource]:
    return nullcontext(MemorySource(units))


@contextmanager
def in_sql(units: Units, kinds: Sequence[str] = ("user",)) -> Iterator[UnitSource]:
    """On DuckDB, with a kind of user for each owner column. All engines share the code."""
    import pyarrow as pa

    columns = {f"o{n}_0": pa.array(ids, mask=ids < 0) for n, ids in enumerate(units.owners.T)}
    others = {"grp": units.groups, "w": units.weights}
    table = pa.table(columns | {name: each for name, each in others.items() if each is not None})
    policy = Policy.from_dict({"tables": {"units": {"users": "o0_0"}}})
    with closing(open_engine(policy, tables={"units": table})) as engine, engine.snapshot():
        types = {name: type for name, type in engine.columns("units").items() if type}
        sql = f"SELECT * FROM {engine.relation('units', types)}"
        yield engine.units(UnitQuery(sql, tuple((kind, 1) for kind in kinds), units._layout))
