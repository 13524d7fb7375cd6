import dataclasses
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import pytest

from dps4s._errors import PolicyError
from dps4s.queries import Policy
from dps4s.queries._types import ColumnType

TEXT = """
[source]
path = "data"

[tables.Customer]
key = "id"
private = true

[tables.orders]
foreign_keys = [{ columns = ["buyer"], references = "CUSTOMER" }]
columns.price = { type = "decimal(9,2)", range = [0, 99.5] }
columns.city = { values = ["Köln"], include_null = true }
columns.day = { range = [2024-01-01, "2024-12-31"] }
columns.at = { type = "timestamp", range = [2024-01-01, 2024-01-02T12:00:00+02:00] }

[solver]
lp = "highs"
options.highs = { presolve = "off" }

[budget]
epsilon = 0.3
delta = 1e-6
max_units = 64
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_reads_every_key_however_the_file_is_saved(tmp_path, encoding):
    (tmp_path / "p.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    policy = Policy.load(tmp_path / "p.toml")
    orders = policy.tables["ORDERS"]
    assert policy.source.path == tmp_path / "data"
    assert dataclasses.astuple(orders.foreign_keys[0]) == (("buyer",), "Customer", ("id",))
    assert orders.columns["Price"].type == ColumnType("decimal", 9, 2)
    assert orders.columns["price"].range == (0, 99.5)
    assert orders.columns["city"].values == ("Köln", None)
    assert orders.columns["day"].range == (date(2024, 1, 1), date(2024, 12, 31))
    assert orders.columns["at"].range == (datetime(2024, 1, 1), datetime(2024, 1, 2, 10))
    assert policy.solver.options == {"highs": {"presolve": "off"}}
    budget = (Decimal("0.3"), Decimal("1e-6"), tmp_path / "budget.sqlite", 64, "sum")
    assert dataclasses.astuple(policy.budget) == budget


def column(**keys):
    return {"tables": {"t": {"columns": {"c": keys}}}}


def refers(target, columns="x"):
    return {"key": "id", "foreign_keys": [{"columns": columns, "references": target}]}


USER = {"key": "id", "private": True}


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({}, "declares no table"),
        ({"table": {}}, "unknown key table; did you mean tables"),
        ({"tables": {"t": {"privat": True}}}, "tables.t.privat; did you mean private"),
        ({"tables": {"t": {"private": "false"}}}, "true or false"),
        ({"tables": {"t": {"private": True}}}, "tables.t.key is needed"),
        ({"tables": {"t": {**USER, "public": True}}}, "cannot go with private"),
        ({"tables": {"t": {"users": "u", "public": True}}}, "cannot go with users"),
        ({"tables": {"t": {}, "T": {}}}, "names T twice"),
        ({"tables": {"t": {"key": [1]}}}, "tables.t.key must be a list"),
        ({"tables": {"t": {"form": {"encoding": "rot13"}}}}, "not a known encoding"),
        ({"tables": {"t": {"form": {"skip_lines": -1}}}}, "skip_lines"),
        ({"tables": {"user": USER, "t": refers("users")}}, "did you mean user"),
        ({"tables": {"u": {}, "t": refers("u")}}, "tables.u.key is needed"),
        ({"tables": {"u": USER, "t": refers("u", ["a", "b"])}}, "must pair up"),
        ({"tables": {"u": USER, "t": {**refers("u"), "public": True}}}, "tables.t.public"),
        ({"tables": {"u": {**USER, **refers("u")}}}, r"u -> u.*\(x\) in tables.u.foreign_keys"),
        ({"tables": {"a": refers("b"), "b": refers("c"), "c": refers("a")}}, "form a cycle"),
        (column(type="intger"), "did you mean integer"),
        (column(type="decimal(40,2)"), "p <= 38"),
        (column(range=[2, 1]), "low <= high"),
        (column(range=[0, float("nan")]), "two numbers or two dates"),
        (column(range=[0, "2024-01-01"]), "two numbers or two dates"),
        (column(range=[False, True]), "two numbers or two dates"),
        (column(type="text", range=[0, 1]), "type is text"),
        (column(values=[]), "at least one"),
        (column(values=[1, "a"]), "must be all"),
        (column(values=[[1]]), "must be all"),
        (column(values=[1, 1.0]), "twice"),
        (column(values=[0.0, -0.0]), "twice"),
        (column(type="integer", values=[1.5]), "whole numbers"),
        (column(values=[5], range=[0, 1]), "outside"),
        ({**column(), "budget": {}}, "budget.epsilon"),
        ({**column(), "budget": {"epsilon": float("inf")}}, "budget.epsilon"),
        ({**column(), "budget": {"epsilon": True}}, "budget.epsilon"),
        ({**column(), "budget": {"epsilon": 1, "delta": 1}}, "budget.delta"),
        ({**column(), "budget": {"epsilon": 1, "max_units": 0}}, "budget.max_units"),
    ],
)
def test_refusal_names_the_key(mapping, message):
    with pytest.raises(PolicyError, match=message):
        Policy.from_dict(mapping)


def test_public_tables_may_form_a_cycle():
    policy = Policy.from_dict({"tables": {"staff": {**refers("staff"), "public": True}}})
    assert policy.tables["staff"].foreign_keys[0].references == "staff"


def test_password_stays_out_of_reprs_and_errors(tmp_path):
    url = "postgresql://ann:hunter2@localhost/shop"
    assert "hunter2" not in repr(Policy.from_dict({**column(), "source": {"url": url}}))
    for line in (f'url = "{url}', f'path = "{url}"', f'url = ["{url}"]', f'uri = "{url}"'):
        (tmp_path / "p.toml").write_text(f"[source]\n{line}\n[tables.t]\n")
        with pytest.raises(PolicyError) as caught:
            Policy.load(tmp_path / "p.toml")
        assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(("name", "message"), [("none", "no file"), ("", "directory")])
def test_unreadable_file(tmp_path, name, message):
    with pytest.raises(PolicyError, match=message):
        Policy.load(tmp_path / name)


def test_readers_import_no_heavy_library():
    code = (
        "import sys, dps4s.queries.files, dps4s.queries.graphs;"
        "print({'duckdb', 'sqlglot', 'pyarrow', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
