"""Which values of a column PostgreSQL takes for one.

A column is compared as its own type and collation say, as its unique indexes do, and as the columns
are that it references. All of that holds of the columns that a view takes it from, too.
"""

from collections.abc import Collection, Mapping
from typing import TypeAlias

from dps4s.queries.engines.postgres._catalogue import FAMILY
from dps4s.queries.engines.postgres._link import PostgresLink

Sources: TypeAlias = Mapping[str, Collection[tuple[int, int]]]
"""For each name, the columns that its values are in, by relation and number."""

# Without the OFFSET, all columns of the database are first joined with all of the same name.
_LINKED = f"""
    WITH RECURSIVE linked(name, relation, number) AS (
        SELECT name, heir.attrelid, heir.attnum
        FROM unnest($1::text[], $2::bigint[], $3::int[]) AS given(name, root, number)
        JOIN pg_attribute own ON own.attrelid = root::oid AND own.attnum = number,
            LATERAL (
                SELECT attrelid, attnum FROM pg_attribute WHERE attname = own.attname
                    AND attrelid = ANY (ARRAY({FAMILY.format(root="root::oid")}))
                OFFSET 0
            ) AS heir
        UNION
        SELECT name, confrelid, confkey[array_position(conkey, number)]
        FROM linked JOIN pg_constraint ON conrelid = relation AND number = ANY (conkey)
        WHERE contype = 'f'
    )
"""
_COLLATIONS = f"""
    {_LINKED}, compared(name, type, rule) AS (
        SELECT name, atttypid, attcollation
        FROM linked JOIN pg_attribute ON attrelid = relation AND attnum = number
        UNION
        SELECT name, opcintype, k.rule
        FROM linked JOIN pg_index ON indrelid = relation AND (indisunique OR indisexclusion),
            unnest(indkey::int2[], indclass::oid[], indcollation::oid[]) AS k(number, class, rule)
            JOIN pg_opclass ON pg_opclass.oid = class
        WHERE k.number = linked.number
            OR k.number = 0 AND strpos(indexprs::text, ':varattno ' || linked.number || ' ') > 0
        UNION
        SELECT name, typbasetype, rule FROM compared JOIN pg_type ON oid = type WHERE typtype = 'd'
    )
    SELECT name, 'nondeterministic:' || lower(collname)
    FROM compared JOIN pg_collation ON oid = rule WHERE NOT collisdeterministic
    UNION
    SELECT name, CASE typname WHEN 'citext' THEN 'citext' ELSE 'rtrim' END
    FROM compared JOIN pg_type ON oid = type WHERE typname IN ('citext', 'bpchar')
    ORDER BY 2
"""
_FLOAT_KEYS = """
    SELECT conrelid, own, oprleft::regtype = 'float4'::regtype AS is_short
    FROM pg_constraint, unnest(conkey, conpfeqop) AS k(own, equals),
        LATERAL (SELECT oprleft FROM pg_operator WHERE oid = equals OFFSET 0) AS o
    WHERE contype = 'f' AND oprleft IN ('float4'::regtype, 'float8'::regtype)
"""
_ROUNDINGS = f"""
    {_LINKED} SELECT DISTINCT name, CASE WHEN is_short THEN 'float4' ELSE 'float8' END
    FROM linked JOIN ({_FLOAT_KEYS}) AS k ON conrelid = relation AND own = number
"""


def collations(link: PostgresLink, sources: Sources) -> dict[str, str]:
    """The rules, joined by `+`, for each name that is not compared byte for byte."""
    return {name: "+".join(rules) for name, rules in _by_name(link, _COLLATIONS, sources).items()}


def has_float_keys(link: PostgresLink) -> bool:
    """Whether any foreign key references a float. Few databases need to be asked for more."""
    return bool(link.rows(f"SELECT 1 FROM ({_FLOAT_KEYS}) AS k LIMIT 1", public=True))


def roundings(link: PostgresLink, sources: Sources) -> dict[str, list[str]]:
    """The floats that each name is rounded to, on its way to the keys that it references."""
    return _by_name(link, _ROUNDINGS, sources)


def _by_name(link: PostgresLink, sql: str, sources: Sources) -> dict[str, list[str]]:
    given = [(name, *column) for name, columns in sources.items() for column in columns]
    arrays = map(list, zip(*given, strict=True))
    found: dict[str, list[str]] = {}
    for name, each in link.rows(sql, *arrays, public=True) if given else ():
        found.setdefault(name, []).append(each)
    return found
