"""Tables, types and keys from PostgreSQL's catalogue."""

from collections.abc import Collection, Mapping
from contextlib import closing
from typing import NamedTuple

from dps4s.queries._names import quoted
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.engines._declarations import DeclaredForeignKey, DeclaredTable
from dps4s.queries.engines.postgres._link import PostgresLink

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
        has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT'),
        c.relkind::text, has_table_privilege(c.oid, 'SELECT'), c.relrowsecurity
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm')
        AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
    ORDER BY 2, 3
"""
_COLUMNS = """
    WITH RECURSIVE typed(relation, place, name, type, modifier) AS (
        SELECT attrelid, attnum, attname, atttypid, atttypmod FROM pg_attribute
        WHERE attrelid = ANY ($1::bigint[]::oid[]) AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT relation, place, name, typbasetype, typtypmod FROM typed JOIN pg_type ON oid = type
        WHERE typtype = 'd'
    )
    SELECT relation::bigint, name, CASE typtype WHEN 'e' THEN 'enum' ELSE typname END, modifier,
        place::int
    FROM typed JOIN pg_type ON oid = type WHERE typtype <> 'd' ORDER BY place
"""
_NAMES = """ARRAY(
    SELECT attname::text FROM unnest({numbers}) WITH ORDINALITY AS k(number, place)
    JOIN pg_attribute ON attrelid = {table} AND attnum = number ORDER BY place
)"""
_CONSTRAINTS = f"""
    SELECT contype = 'p', {_NAMES.format(numbers="conkey", table="conrelid")},
        coalesce(pg_partition_root(confrelid)::oid, confrelid)::bigint,
        {_NAMES.format(numbers="confkey", table="confrelid")}
    FROM pg_constraint
    WHERE conrelid = $1::bigint::oid AND contype IN ('p', 'f') AND conparentid = 0 ORDER BY conname
"""
# A table or an index, with its partitions and heirs at every depth.
FAMILY = """
    WITH RECURSIVE family(member) AS (
        SELECT {root}
        UNION
        SELECT inhrelid FROM family JOIN pg_inherits ON inhparent = member
        JOIN pg_class heir ON heir.oid = inhrelid
        WHERE NOT inhdetachpending AND heir.relpersistence <> 't'
    )
    SELECT member FROM family
"""
_FAMILIES = f"""
    SELECT root, ARRAY(SELECT member::bigint FROM ({FAMILY.format(root="root::oid")}) AS f)
    FROM unnest($1::bigint[]) AS root
"""
# Only PostgreSQL's own operator classes, and a type's default, are sure to find equal values equal.
_UNIQUE_KEYS = f"""
    SELECT {_NAMES.format(numbers="(indkey::int2[])[0:indnkeyatts - 1]", table="indrelid")}
    FROM pg_index i
    WHERE indrelid = $1::bigint::oid AND indisunique AND indpred IS NULL AND indexprs IS NULL
        AND NOT EXISTS (
            SELECT FROM pg_index WHERE indexrelid IN ({FAMILY.format(root="i.indexrelid")})
                AND NOT (indimmediate AND indisvalid AND indisready AND indislive)
        )
        AND NOT EXISTS (
            SELECT FROM pg_opclass WHERE oid = ANY (indclass::oid[])
                AND NOT (opcdefault OR opcnamespace = 'pg_catalog'::regnamespace)
        )
"""


class Relation(NamedTuple):
    """`kind` is PostgreSQL's letter for it. A readable one may have only some columns granted."""

    oid: int
    schema: str
    name: str
    is_view: bool
    is_partition: bool
    is_readable: bool
    kind: str
    is_wholly_granted: bool
    has_row_security: bool

    @property
    def sql(self) -> str:
        return f"{quoted(self.schema)}.{quoted(self.name)}"


class StoredColumn(NamedTuple):
    """`fits` is false for a numeric that may hold more digits than `type`."""

    type: ColumnType
    fits: bool
    type_name: str
    number: int


def relations(link: PostgresLink) -> dict[str, Relation]:
    """Each table or view as `schema.name`, and then by its own name if the search path finds it."""
    found = [Relation(*row) for row in link.rows(_RELATIONS, public=True)]
    named = {f"{relation.schema}.{relation.name}": relation for relation in found}
    for schema in reversed(link.schemas):
        named |= {relation.name: relation for relation in found if relation.schema == schema}
    return named


def stored_columns(link: PostgresLink, oids: Collection[int]) -> dict[int, dict[str, StoredColumn]]:
    columns: dict[int, dict[str, StoredColumn]] = {oid: {} for oid in oids}
    for oid, name, type_name, modifier, number in link.rows(_COLUMNS, list(oids), public=True):
        type = ColumnType(_KINDS.get(type_name, "other"))
        precision, scale = divmod(modifier - 4, 1 << 16)
        sized = type.kind == "decimal" and 0 <= scale <= precision <= 38
        type = ColumnType("decimal", precision, scale) if sized else type
        type_name = f"decimal({precision},{scale})" if sized else type_name.lower()
        columns[oid][name] = StoredColumn(type, sized or type.kind != "decimal", type_name, number)
    return columns


def families(link: PostgresLink, oids: Collection[int]) -> dict[int, list[int]]:
    """Each relation, with the partitions and heirs whose rows it shows."""
    return {oid: sorted(family) for oid, family in link.rows(_FAMILIES, list(oids), public=True)}


def unique_keys(link: PostgresLink, relation: Relation) -> list[frozenset[str]]:
    """The keys that an index keeps unique at every moment, in all the rows that a read gives."""
    # An index covers its table's partitions, but not its heirs.
    if relation.kind != "p" and len(families(link, [relation.oid])[relation.oid]) > 1:
        return []
    return [frozenset(names) for (names,) in link.rows(_UNIQUE_KEYS, relation.oid, public=True)]


def postgres_tables(url: str) -> dict[str, DeclaredTable]:
    """The tables that the role may read, each by its shortest name.

    A foreign key may reference a table that is not among them: its rows still have that owner.
    """
    with closing(PostgresLink(url)) as link, link.snapshot():
        names = {relation.oid: (name, relation) for name, relation in relations(link).items()}
        return {
            name: _declared_table(link, relation, names)
            for name, relation in names.values()
            if relation.is_readable and not (relation.is_view or relation.is_partition)
        }


def _declared_table(
    link: PostgresLink, relation: Relation, names: Mapping[int, tuple[str, Relation]]
) -> DeclaredTable:
    own = link.rows(_CONSTRAINTS, relation.oid, public=True)
    # The table shows the rows of its partitions and heirs, which may have keys of their own.
    heirs = [oid for oid in families(link, [relation.oid])[relation.oid] if oid != relation.oid]
    theirs = [row for oid in heirs for row in link.rows(_CONSTRAINTS, oid, public=True)]
    stored = stored_columns(link, [relation.oid])[relation.oid]
    types = {name: column.type for name, column in stored.items()}
    foreign_keys = (
        DeclaredForeignKey(tuple(columns), names[target][0], tuple(referenced))
        for _, columns, target, referenced in own + theirs
        if target in names and set(columns) <= types.keys()
    )
    key = next((tuple(columns) for primary, columns, _, _ in own if primary), ())
    return DeclaredTable(types, key, tuple(dict.fromkeys(foreign_keys)))
