"""Checking PostgreSQL's views, as they stand in the current transaction."""

from collections.abc import Collection

from dps4s.queries.engines._postgres_catalogue import Relation, relations
from dps4s.queries.engines._postgres_link import Link
from dps4s.queries.engines._views import check_view


def check_relation(
    link: Link, relation: Relation, table: str, columns: Collection[str] | None = None
) -> None:
    """Refuse a non-public relation if reading `columns`, or else all of them, is not safe."""

    def definition(view: Relation) -> str:
        return str(link.rows("SELECT pg_get_viewdef($1::bigint::oid)", view.oid, public=True)[0][0])

    def definitions(schema: str, name: str) -> list[str]:
        found = relations(link).get(f"{schema}.{name}")
        return [definition(found)] if found and found.is_view else []

    if relation.is_view:
        check_view(table, definition(relation), "postgres", definitions)
