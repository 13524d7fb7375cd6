"""Tables, types and keys from PostgreSQL's catalogue."""

from contextlib import closing
from typing import NamedTuple

from dps4s.queries._names import quoted
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.engines._catalogue import DeclaredForeignKey, DeclaredTable
from dps4s.queries.engines._postgres_link import Link

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("int2", "int4", "int8"), "integer"),
    **dict.fromkeys(("float4", "float8"), "float"),
    **dict.fromkeys(("text", "varchar", "bpchar", "name", "uuid", "citext", "enum"), "text"),
    **dict.fromkeys(("timestamp", "timestamptz"), "timestamp"),
    "numeric": "decimal",
    "bool": "boolean",
    "date": "date",
}
_RELATIONS = """
    SELECT c.oid::bigint, n.nspname, c.relname, c.relkind IN ('v', 'm'), c.relispartition,
        has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT')
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm')
        AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
    ORDER BY 2, 3
"""
_COLUMNS = """
    WITH RECURSIVE typed(place, name, type, modifier) AS (
        SELECT attnum, attname, atttypid, atttypmod FROM pg_attribute
        WHERE attrelid = $1::bigint::oid AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT place, name, typbasetype, typtypmod FROM typed JOIN pg_type ON oid = type
        WHERE typtype = 'd'
    )
    SELECT name, CASE typtype WHEN 'e' THEN 'enum' ELSE typname END, modifier
    FROM typed JOIN pg_type ON oid = type WHERE typtype <> 'd' ORDER BY place
"""
_NAMES = """ARRAY(
    SELECT attname::text FROM unnest({numbers}) WITH ORDINALITY AS k(number, place)
    JOIN pg_attribute ON attrelid = {table} AND attnum = number ORDER BY place
)"""
_CONSTRAINTS = f"""
    SELECT contype = 'p', {_NAMES.format(numbers="conkey", table="conrelid")},
        confrelid::bigint, {_NAMES.format(numbers="confkey", table="confrelid")}
    FROM pg_constraint
    WHERE conrelid = $1::bigint::oid AND contype IN ('p', 'f') AND conparentid = 0 ORDER BY conname
"""
# An index does not cover the tables that inherit from its own.
_UNIQUE_KEYS = f"""
    SELECT {_NAMES.format(numbers="indkey::int2[]", table="indrelid")}
    FROM pg_index JOIN pg_class c ON c.oid = indrelid
    WHERE indrelid = $1::bigint::oid AND indisunique AND indisvalid AND indpred IS NULL
        AND indexprs IS NULL AND (relkind = 'p' OR NOT relhassubclass)
"""


class Relation(NamedTuple):
    oid: int
    schema: str
    name: str
    is_view: bool
    is_partition: bool
    is_readable: bool

    @property
    def sql(self) -> str:
        return f"{quoted(self.schema)}.{quoted(self.name)}"


class StoredColumn(NamedTuple):
    """`fits` is false for a numeric that may hold more digits than `type`."""

    type: ColumnType
    fits: bool


def relations(link: Link) -> dict[str, Relation]:
    """Each table or view as `schema.name`, and then by its own name if the search path finds it."""
    found = [Relation(*row) for row in link.rows(_RELATIONS, public=True)]
    named = {f"{relation.schema}.{relation.name}": relation for relation in found}
    for schema in reversed(link.schemas):
        named |= {relation.name: relation for relation in found if relation.schema == schema}
    return named


def stored_columns(link: Link, relation: Relation) -> dict[str, StoredColumn]:
    columns = {}
    for name, type_name, modifier in link.rows(_COLUMNS, relation.oid, public=True):
        type = ColumnType(_KINDS.get(type_name, "other"))
        precision, scale = divmod(modifier - 4, 1 << 16)
        sized = type.kind == "decimal" and 0 <= scale <= precision <= 38
        type = ColumnType("decimal", precision, scale) if sized else type
        columns[name] = StoredColumn(type, fits=sized or type.kind != "decimal")
    return columns


def unique_keys(link: Link, relation: Relation) -> list[frozenset[str]]:
    return [frozenset(names) for (names,) in link.rows(_UNIQUE_KEYS, relation.oid, public=True)]


def view_definition(link: Link, view: Relation) -> str:
    return str(link.rows("SELECT pg_get_viewdef($1::bigint::oid)", view.oid, public=True)[0][0])


def postgres_tables(url: str) -> dict[str, DeclaredTable]:
    """The tables that the role may read, each by its shortest name."""
    with closing(Link(url)) as link, link.snapshot():
        names = {
            relation.oid: (name, relation)
            for name, relation in relations(link).items()
            if relation.is_readable and not (relation.is_view or relation.is_partition)
        }
        tables = {}
        for oid, (name, relation) in names.items():
            constraints = link.rows(_CONSTRAINTS, oid, public=True)
            tables[name] = DeclaredTable(
                {name: column.type for name, column in stored_columns(link, relation).items()},
                next((tuple(columns) for primary, columns, _, _ in constraints if primary), ()),
                tuple(
                    DeclaredForeignKey(tuple(columns), names[target][0], tuple(referenced))
                    for _, columns, target, referenced in constraints
                    if target in names
                ),
            )
        return tables
