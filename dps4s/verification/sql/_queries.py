"""Random queries, in the SQL that analysts write."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random

from dps4s.verification.sql._expressions import Expressions
from dps4s.verification.sql._growth import growing_query
from dps4s.verification.sql._joins import GeneratedSelect, Join, spelt, ways_out
from dps4s.verification.sql._query import Query
from dps4s.verification.sql._schemas import Schema, Table

# In each, one user's rows decide what becomes of other users' rows. {0} and {1} are tables.
_UNSAFE = (
    "{0} WHERE EXISTS (SELECT 1 FROM {1} AS other WHERE other.qty = 120)",
    "{0} WHERE qty > (SELECT avg(other.qty) FROM {1} AS other)",
    "{0} WHERE qty NOT IN (SELECT other.big FROM {1} AS other WHERE other.big IS NOT NULL)",
    "(SELECT * FROM {0} ORDER BY code LIMIT 3) AS t",
    "(SELECT rank() OVER (ORDER BY code) AS place FROM {0}) AS t WHERE place < 3",
    "(SELECT qty FROM {0} GROUP BY qty HAVING count(*) > 1) AS t",
    "(SELECT DISTINCT qty FROM {0}) AS t",
    "(SELECT qty FROM {0} UNION SELECT qty FROM {1}) AS t",
    "(SELECT qty FROM {0} EXCEPT SELECT big FROM {1}) AS t",
    "region LEFT JOIN {0} AS t ON t.region = region.id",
    "{0} AS t FULL JOIN {1} AS other ON t.qty = other.qty",
)


def random_query(random: Random, schema: Schema) -> Query:
    statement, tables = GeneratedSelect(random, schema), list(schema.values())
    [shape] = random.choices(list(_SHAPES), list(_SHAPES.values()))
    query = shape(statement, random.choice(tables))
    ctes = ", ".join(f"{name} AS ({rows})" for name, rows in statement.ctes.items())
    sql = f"WITH {ctes} {query.sql}" if ctes else query.sql
    return replace(query, sql=sql, reckless=shape in (_reckless, _unsafe))


def _joined(statement: GeneratedSelect, root: Table, *, reckless: bool = False) -> Query:
    random = statement.random
    join = Join(statement, root, reckless=reckless).grow(random.randint(not reckless, 3))
    expressions = join.expressions
    keys = [key for key in join.keys[:1] if random.random() < 0.6]
    keys += [expressions.public_key() for _ in range(random.choice([0, 0, 1, 1, 2]) - len(keys))]
    owned = [alias for alias, table in join.tables.items() if _n_owners(statement, table) == 1]
    if owned and random.random() < 0.35:
        keys[1:] = [Expressions(random, owned).private_key()]
    aggregates = [expressions.aggregate() for _ in range(random.choice([1, 1, 2]))]
    if random.random() < 0.05:
        aggregates.append(f"count(*) / (SELECT count(*) FROM {spelt(root)})")
    return _select(random, keys, aggregates, str(join))


def _n_owners(statement: GeneratedSelect, table: Table) -> int:
    targets = (statement.schema[key.table] for key in table.references)
    return table.private + len(table.users) + sum(_n_owners(statement, each) for each in targets)


def _stacked(statement: GeneratedSelect, root: Table) -> Query:
    """A UNION ALL of joins, whose rows may have owners of different kinds."""
    return _nested(statement, root, statement.random.choice(list(statement.schema.values())))


def _nested(statement: GeneratedSelect, *roots: Table) -> Query:
    random, parts = statement.random, []
    for root in roots:
        join = Join(statement, root).grow(random.randint(0, 2))
        key = f'{random.choice(list(join.tables))}."order"'
        parts.append(f'SELECT {key} AS "Select", {join.expressions.number()} AS value {join}')
    keys = random.choice([[], ['"Select"']])
    aggregate = random.choice(["count(*)", "count(value)", "sum(value)", "avg(value)"])
    return _select(random, keys, [aggregate], f"FROM ({' UNION ALL '.join(parts)}) AS nested")


def _histogram(statement: GeneratedSelect, root: Table) -> Query:
    """How many owners, or sets of them, have each number of rows."""
    random, alias = statement.random, next(statement.aliases)
    owners = _owner_columns(root)
    test = Expressions(random, [alias]).condition()
    rows = f"SELECT count(*) FILTER (WHERE {test}) AS n FROM {spelt(root)} AS {alias}"
    key = "n" if _n_owners(statement, root) == 1 else "least(n, 3)"
    return _select(random, [key], ["count(*)"], f"FROM ({rows} GROUP BY {', '.join(owners)}) AS t")


def _grown(statement: GeneratedSelect, root: Table) -> Query:
    random = statement.random
    return growing_query(random, spelt(root), _owner_columns(root), random.randint(1, 4))


def _owner_columns(table: Table) -> list[str]:
    return list(dict.fromkeys(column for _, columns in ways_out(table) for column in columns))


def _distinct(statement: GeneratedSelect, root: Table) -> Query:
    """A count of the values of the one column by which a table reaches its users."""
    ways = {
        name: {column for _, columns in ways_out(table) for column in columns}
        for name, table in statement.schema.items()
    }
    if not (names := [name for name, columns in ways.items() if len(columns) == 1]):
        return _joined(statement, root)
    name = statement.random.choice(names)
    join = Join(statement, statement.schema[name])
    [alias], [column] = join.tables, ways[name]
    keys = statement.random.choice([[], [join.expressions.public_key()]])
    return _select(statement.random, keys, [f"count(DISTINCT {alias}.{column})"], str(join))


def _reckless(statement: GeneratedSelect, root: Table) -> Query:
    return _joined(statement, root, reckless=True)


def _unsafe(statement: GeneratedSelect, root: Table) -> Query:
    other = statement.random.choice(list(statement.schema.values()))
    rows = statement.random.choice(_UNSAFE).format(spelt(root), spelt(other))
    return Query(f"SELECT count(*) FROM {rows}")


def _select(random: Random, keys: Sequence[str], aggregates: Sequence[str], rows: str) -> Query:
    keys = list(dict.fromkeys(keys))
    names = [f'"Key {place}"' for place in range(len(keys))]
    items = [f"{key} AS {name}" for key, name in zip(keys, names, strict=True)]
    items += [f"{aggregate} AS Figure{place}" for place, aggregate in enumerate(aggregates)]
    sql = f"SELECT {', '.join(items)} {rows}"
    if not keys:
        return Query(sql)
    ordinals = [str(place + 1) for place in range(len(keys))]
    sql += f" GROUP BY {', '.join(random.choice([keys, names, ordinals]))}"
    if random.random() < 0.75:
        return Query(sql, len(keys))
    # Plain SQL has no row for an empty group, so these drop them. The keys break every tie.
    order = [f"{name} {random.choice(['ASC', 'DESC'])} NULLS LAST" for name in names]
    sql += f" HAVING count(*) > {random.choice([0, 0, 1])} ORDER BY count(*) DESC, "
    return Query(sql + ", ".join(order) + random.choice(["", " LIMIT 3"]), len(keys), ranked=True)


_SHAPES: dict[Callable[[GeneratedSelect, Table], Query], int] = {
    _joined: 12,
    _stacked: 2,
    _nested: 2,
    _histogram: 1,
    _grown: 1,
    _distinct: 1,
    _reckless: 2,
    _unsafe: 1,
}
"""How often each comes."""
