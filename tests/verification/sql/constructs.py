"""What the generated queries and schemas must hold, told from their text and rows alone."""

import re
from collections import Counter

from dps4s.verification.sql._deletion import key_of

_ALIAS = r"t\d+"
_TABLE = r"(account|shop|sale|item|\"Visits\"|\"group\")"
SQL = {
    "several aggregates": r"Figure1",
    "COUNT(*)": r"count\(\*\) AS Figure",
    "SUM": r"(SELECT|,) sum\(",
    "AVG": r"avg\([^()]*\) AS Figure",
    "COUNT(column)": r"count\(t\d+\.\w+\) AS Figure",
    "COUNT(DISTINCT user key)": r"count\(DISTINCT",
    "variance": r"variance\(|var_pop\(",
    "standard deviation": r"stddev\(",
    "FILTER": r"FILTER \(WHERE .* AS Figure",
    "CASE": r"sum\(CASE",
    "arithmetic on aggregates": r"/ nullif\(count|count\(\*\) - count",
    "equal aggregates": r"count\(\*\) AS Figure.* HAVING count\(\*\)",
    "a release within a release": r"/ \(SELECT count",
    "HAVING": r"HAVING",
    "ORDER BY": r"ORDER BY count",
    "LIMIT": r"LIMIT 3$",
    "ROUND": r"round\(sum",
    "JOIN ON": rf"\w (?<!INNER )(?<!LEFT )(?<!RIGHT )JOIN {_TABLE} AS {_ALIAS} ON",
    "INNER JOIN": r"INNER JOIN",
    "comma join": rf"AS {_ALIAS} , ",
    "CROSS JOIN": r"CROSS JOIN",
    "USING": r"USING \(",
    "NATURAL JOIN": r"NATURAL JOIN",
    "RIGHT JOIN": r"RIGHT JOIN",
    "LEFT JOIN to a public table": r"LEFT JOIN region",
    "LEFT JOIN within a user": rf"LEFT JOIN {_TABLE}",
    "derived table": r"(FROM|JOIN) \(SELECT \* FROM",
    "derived table with a join": r"AS value FROM .* JOIN .* AS nested",
    "CTE": r"^WITH .*rows\d AS",
    "CTE that hides a table": rf"^WITH {_TABLE} AS",
    "UNION ALL of one table": r"UNION ALL SELECT \*",
    "UNION ALL of joins": r"UNION ALL SELECT t",
    "public IN": r"IN \(SELECT id FROM region WHERE",
    "public LIMIT or window": r"LIMIT 2\)|OVER \(ORDER BY rate",
    "public aggregate": r"SELECT avg\(rate\)",
    "correlated public subquery": r"FROM region AS r WHERE",
    "EXISTS": r"(?<!NOT )EXISTS \(SELECT \*",
    "NOT EXISTS": r"NOT EXISTS \(SELECT \*",
    "IN within a user": rf"IN \(SELECT {_ALIAS}\.",
    "correlated aggregate": r"coalesce\(\(SELECT",
    "joined inner aggregate": r"JOIN \(SELECT [\w, ]+, \w+\(.* AS value FROM .* GROUP BY",
    "grouping of an inner aggregate": r"AS n FROM",
    "text that grows": r"FROM grown\d$",
    "GROUP BY alias": r'GROUP BY "Key 0"',
    "GROUP BY ordinal": r"GROUP BY 1",
    "quoted mixed-case table": r'"Visits"',
    "quoted mixed-case column": r'"Tag Name"',
    "name in another case": r"\.QTY",
    "names like keywords": r'\."order"',
    "IN list": r"IN \(0, 1",
    "BETWEEN": r"BETWEEN",
    "LIKE": r"LIKE '",
    "date and interval of days": r"INTERVAL '3 days'",
    "interval of months": r"INTERVAL '1' MONTH",
    "cast that can fail": r"CAST\(t\d+\.note",
    "group on an expression": r'(% 2|END|\.day\)) AS "Key',
    "several group columns": r'"Key 1"',
    "NULL as a group": r'\.(qty|region|"order") AS "Key',
    "groups from a public table": r'\.name AS "Key',
    "private choice of keys": r'("Tag Name"|score|1, 1\)) AS "Key',
}

KEYS = {
    "several private tables",
    "private table that references another",
    "users column",
    "two users columns",
    "composite",
    "nullable",
    "dangling",
    "repeated",
    "several keys to one table",
    "chain",
    "key within a key",
    "key to a column that is no key",
    "key of another type",
    "number and text for one id",
}


def constructs_of(query):
    if query.reckless:
        return set()
    return {name for name, pattern in SQL.items() if re.search(pattern, query.sql)}


def key_shapes_of(world):
    schema, rows = world.schema, world.nasty

    def keys(table, columns):
        return [key_of(schema[table], row, columns) for row in rows[table]]

    n_private = sum(table.private for table in schema.values())
    found = {"several private tables"} if n_private > 1 else set()
    for table in schema.values():
        found |= set(["users column", "two users columns"][: len(table.users)])
        for key in table.references:
            target = schema[key.table]
            own, theirs = keys(table.name, key.columns), Counter(keys(key.table, key.referenced))
            whole = [each for each in own if each]
            shapes = {
                "private table that references another": table.private,
                "composite": len(key.columns) > 1,
                "nullable": len(whole) < len(own),
                "dangling": any(each not in theirs for each in whole),
                "repeated": not target.private and any(theirs[each] > 1 for each in whole),
                "several keys to one table": [k.table for k in table.references] == [key.table] * 2,
                "chain": any(not schema[further.table].private for further in target.references),
                "key within a key": len(target.key) > 1 and target.key[0].startswith("first"),
                "key to a column that is no key": key.referenced != target.key,
                "key of another type": table.ids[key.columns[0]] != target.ids[key.referenced[0]],
                "number and text for one id": "digits" in (table.ids[c] for c in key.columns),
            }
            found |= {name for name, holds in shapes.items() if holds}
    return found
