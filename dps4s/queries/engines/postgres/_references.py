"""Which tables of a PostgreSQL database reference which, whether or not the role may read them."""

from contextlib import closing

from dps4s.queries.engines.postgres._catalogue import relations
from dps4s.queries.engines.postgres._link import PostgresLink

_REFERENCES = """
    SELECT DISTINCT coalesce(pg_partition_root(conrelid)::oid, conrelid)::bigint,
        coalesce(pg_partition_root(confrelid)::oid, confrelid)::bigint
    FROM pg_constraint WHERE contype = 'f'
"""


def postgres_references(url: str) -> list[tuple[str, str]]:
    """Each table with a foreign key, and that key's target, by their shortest names."""
    with closing(PostgresLink(url)) as link, link.snapshot():
        names = {relation.oid: name for name, relation in relations(link).items()}
        pairs = link.rows(_REFERENCES, public=True)
    return [(names[own], names[target]) for own, target in pairs if {own, target} <= names.keys()]
