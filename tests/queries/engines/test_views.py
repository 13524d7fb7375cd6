"""A view of private rows must be row-wise and unable to fail, on every engine."""

import duckdb
import pytest

from dps4s import PolicyError
from tests.queries.engines.reading import cells, opened
from tests.queries.engines.servers import ENGINES

ROWS = "SELECT * FROM (VALUES (1, 10, '1'), (2, 20, 'ab')) AS v(u, x, s)"
ROW_WISE = {
    "plain": "SELECT u, coalesce(x, -1) AS x FROM base WHERE x IN (0, 20) AND s LIKE 'a%'",
    "stacked": "SELECT u, x FROM plain UNION ALL SELECT u, x FROM (SELECT * FROM base) AS b",
}
UNSAFE = {
    "limited": "SELECT * FROM base LIMIT 1",
    "ranked": "SELECT u, rank() OVER (ORDER BY x) AS x FROM base",
    "grouped": "SELECT max(u) AS u FROM base",
    "compared": "SELECT * FROM base WHERE x > (SELECT avg(x) FROM base)",
    "tested": "SELECT * FROM base WHERE EXISTS (SELECT 1 FROM base WHERE x = 120)",
    "joined": "SELECT a.u, b.x FROM base a, base b",
    "merged": "SELECT * FROM base UNION SELECT * FROM base",
    "parsed": "SELECT u, CAST(s AS int) AS x FROM base",
    "divided": "SELECT u, u / x AS x FROM base",
    "multiplied": "SELECT u, u * x AS x FROM base",
    "thinned": "SELECT * FROM base WHERE random() < 0.5",
    "hidden": "SELECT * FROM limited",
}


@pytest.mark.parametrize("host", ENGINES, indirect=True)
def test_only_row_wise_views_may_hold_private_rows(host, tmp_path):
    views = ROW_WISE | UNSAFE
    script = f"CREATE TABLE base AS {ROWS};"
    script += ";".join(f"CREATE VIEW {name} AS {sql}" for name, sql in views.items())
    source, options = {}, {}
    if host.dialect == "duckdb":
        source = {"path": str(tmp_path / "views.duckdb")}
        with duckdb.connect(source["path"]) as connection:
            connection.execute(script).fetchall()
    elif host.dialect == "postgres":
        host.server.execute(f"CREATE SCHEMA views; SET search_path = views; {script}")
        source = {"url": host.server.url("views")}
    else:
        options = {"spark": host.server.newSession()}
        for name, sql in {"base": ROWS, **views}.items():
            options["spark"].sql(f"CREATE TEMPORARY VIEW {name} AS {sql}")

    with opened(source, {name: {"users": ["u"]} for name in views}, **options) as engine:
        assert sorted(cells(engine, "stacked")) == [(1, 10), (2, 20), (2, 20)]
        assert cells(engine, "plain") == [(2, 20)]
        for name in UNSAFE:
            with pytest.raises(PolicyError, match=f"{name} is a view"):
                engine.columns(name)
    with opened(source, {"grouped": {"public": True}}, **options) as engine:
        assert cells(engine, "grouped") == [(2,)]
