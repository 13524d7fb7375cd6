import json
import sqlite3
import tomllib
from contextlib import closing

import duckdb
import pytest

from dps4s.queries import Policy
from dps4s.queries.policy._urls import without_password
from tests.queries.engines.servers import on_postgres, postgres  # noqa: F401


@pytest.fixture
def draft(run_cli, tmp_path):
    def draft(source, *options, **files):
        for name, text in files.items():
            (source / f"{name}.csv").write_text(text, "utf-8")
        outcome = run_cli("init", source, *options)
        assert outcome.code == 0, outcome.err
        assert "not private" in outcome.err
        return Policy.from_dict(tomllib.loads(outcome.out)), outcome.out

    return draft


def links(policy):
    return {
        (name, *key.columns, key.references)
        for name, table in policy.tables.items()
        for key in table.foreign_keys
    }


def public(policy):
    return {name for name, table in policy.tables.items() if table.public}


def test_guesses_from_names_and_contents(draft, tmp_path):
    policy, text = draft(
        tmp_path,
        "--private",
        "Customers",
        customers="id,email,country\n007,secret@x.org,DE\n7,hidden@x.org,NA\n",
        countries="code,name\nDE,Germany\nNA,Namibia\n",
        orders="Q1\nOrder ID;customer_id;total;day\n1;7;4711,5;25.03.2024\n2;7;3,5;01.02.2024\n",
        items="order_id,line,quantity\n1,1,2\n1,2,1\n2,1,1\n",
        reviews="review_id,writer\n1,007\n2,007\n",
        order_payments="order_id,card\n1,x\n2,y\n",
        profiles="customer_id,age\n7,93\n",
    )
    assert links(policy) == {
        ("customers", "country", "countries"),
        ("orders", "customer_id", "customers"),
        ("items", "order_id", "orders"),
        ("order_payments", "order_id", "orders"),
        ("reviews", "writer", "customers"),
        ("profiles", "customer_id", "customers"),
    }
    assert public(policy) == {"countries"}
    assert policy.tables["items"].key == ("order_id", "line")
    orders = policy.tables["orders"]
    form = orders.form
    assert (form.separator, form.skip_lines, form.decimal_mark) == (";", 1, ",")
    assert form.date_order == "dmy"
    kinds = [column.type.kind for column in orders.columns.values()]
    assert kinds == ["integer", "text", "decimal", "date"]
    assert all("GUESS" in line for line in text.splitlines() if "references =" in line)
    tables = text.partition("[tables")[2]
    assert not any(value in tables for value in ("secret", "4711", "2024", "93", "007", "range"))


def test_keys_in_the_style_of_tpch(draft, tmp_path):
    policy, _ = draft(
        tmp_path,
        "--private",
        "supplier",
        part="p_partkey,p_size\n1,1\n2,1\n",
        supplier="s_suppkey,s_name\n1,a\n2,b\n",
        partsupp="ps_partkey,ps_suppkey\n1,1\n1,2\n2,1\n2,2\n",
        lineitem="l_orderkey,l_partkey,l_suppkey,l_linenumber\n1,1,1,1\n1,2,1,2\n2,1,1,1\n",
    )
    assert policy.tables["lineitem"].key == ("l_orderkey", "l_linenumber")
    assert ("lineitem", "l_partkey", "l_suppkey", "partsupp") in links(policy)
    assert len(links(policy)) == 5
    assert public(policy) == {"part"}


def test_one_odd_id_makes_a_key_text(draft, tmp_path):
    rows = "".join(f"{n},{n + 1},{n}\n" for n in range(99))
    options = ["--users", "mail.sender", "--users", "mail.recipient"]
    policy, _ = draft(tmp_path, *options, mail=f"sender,recipient,size\n{rows}A17,1,unknown\n")
    kinds = [column.type.kind for column in policy.tables["mail"].columns.values()]
    assert kinds == ["text", "text", "integer"]


def test_a_first_row_is_not_copied_as_a_header(draft, tmp_path):
    policy, text = draft(tmp_path, "--private", "people", people="1,Secret\n2,Hidden\n")
    assert "Secret" not in text
    assert policy.tables["people"].form.header is False


SCHEMA = """
    CREATE TABLE staff (id INTEGER PRIMARY KEY, boss INTEGER REFERENCES staff (id));
    CREATE TABLE shift (a INTEGER, b INTEGER, who INTEGER REFERENCES staff, PRIMARY KEY (b, a));
    CREATE TABLE "odd ""name" (x INTEGER, y INTEGER, FOREIGN KEY (x, y) REFERENCES shift (b, a));
    CREATE TABLE bonus (staff_id INTEGER, amount DOUBLE);
    CREATE TABLE room (id INTEGER PRIMARY KEY);
"""


@pytest.mark.parametrize("engine", ["sqlite", "duckdb"])
def test_declared_keys_and_a_cycle(draft, tmp_path, engine):
    path = tmp_path / "data.db"
    with closing({"sqlite": sqlite3, "duckdb": duckdb}[engine].connect(str(path))) as connection:
        for statement in SCHEMA.strip().splitlines():
            connection.execute(statement)
    policy, text = draft(path, "--private", "staff")
    assert links(policy) == {
        ("shift", "who", "staff"),
        ('odd "name', "x", "y", "shift"),
        ("bonus", "staff_id", "staff"),
    }
    assert public(policy) == {"room"}
    assert "(boss) to staff would close a cycle" in text


@on_postgres
def test_postgres_catalogue(draft, run_cli, tmp_path, monkeypatch, postgres):  # noqa: F811
    rows = "INSERT INTO staff VALUES (1, NULL); INSERT INTO bonus VALUES (1, 2), (9, 2)"
    tables = SCHEMA.replace("DOUBLE", "FLOAT")
    postgres.execute("CREATE DATABASE drafted")
    grant = "GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader"
    postgres.execute(f"{tables} {rows}; {grant}", "drafted")
    policy, text = draft(postgres.url(database="drafted"), "--private", "staff")
    assert postgres.password not in text
    assert {("shift", "who", "staff"), ("bonus", "staff_id", "staff")} < links(policy)
    assert policy.tables["shift"].key == ("b", "a")
    (tmp_path / "policy.toml").write_text(text)
    monkeypatch.setenv("PGPASSWORD", postgres.password)
    outcome = run_cli("check", "--policy", tmp_path / "policy.toml", "--format", "csv")
    assert "bonus,problem,1,have a key (staff_id) that matches no row of staff" in outcome.out


def test_a_database_is_not_overwritten(run_cli, tmp_path):
    path = tmp_path / "data.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(SCHEMA)
    before = path.read_bytes()
    outcome = run_cli("init", path, "--private", "staff", "-o", path, "--force")
    assert (outcome.code, path.read_bytes()) == (2, before)


def test_refusals(run_cli, tmp_path):
    (tmp_path / "people.csv").write_text("id\n1\n")
    (tmp_path / "mine.toml").write_text("mine")
    for arguments, message in [
        ([tmp_path], "--private"),
        ([tmp_path, "--private", "peple"], "did you mean people"),
        ([tmp_path / "none", "--private", "people"], "no file or folder"),
        ([tmp_path, "--private", "people", "-o", tmp_path / "mine.toml"], "--force"),
    ]:
        outcome = run_cli("init", *arguments)
        assert (outcome.code, outcome.out) == (2, "")
        assert message in outcome.err
    assert (tmp_path / "mine.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("url", "kept"),
    [
        ("postgres://ann:1%2F?x@localhost:5432/d", "postgres://ann@localhost:5432/d"),
        ("postgres://localhost:5432/d?user=a@b", "postgres://localhost:5432/d?user=a@b"),
        ("postgres:///d?host=/run&password=x", "postgres:///d?host=/run"),
        ("postgres://ann@localhost:5432/d", "postgres://ann@localhost:5432/d"),
    ],
)
def test_the_password_is_not_copied(url, kept):
    assert without_password(url) == kept


def test_chinook_answers_revenue_by_genre_unedited(run_cli, real_data, tmp_path):
    path = tmp_path / "policy.toml"
    run_cli("init", real_data / "chinook.sqlite", "--private", "Customer", "--output", path)
    sql = """SELECT g.Name, sum(l.UnitPrice * l.Quantity) FROM InvoiceLine l
        JOIN Track t USING (TrackId) JOIN Genre g USING (GenreId) GROUP BY g.Name"""
    outcome = run_cli("query", "--policy", path, "--epsilon", 1000, "--format", "json", sql)
    assert outcome.code == 0, outcome.err
    revenue = dict(json.loads(outcome.out)["rows"])
    assert len(revenue) == 25
    assert revenue["Rock"] == pytest.approx(826.65, rel=0.1)


def test_a_key_that_begins_like_its_own_table(draft, tmp_path):
    policy, _ = draft(
        tmp_path,
        "--private",
        "Customer",
        Customer="CustomerId\n1\n2\n",
        Invoice="InvoiceId,CustomerId\n1,2\n2,2\n",
        InvoiceLine="InvoiceLineId,InvoiceId\n1,1\n2,2\n",
        invoicenotes="id,invoiceid\n1,1\n2,1\n",
    )
    assert public(policy) == set()
    assert {
        ("InvoiceLine", "InvoiceId", "Invoice"),
        ("invoicenotes", "invoiceid", "Invoice"),
    } < links(policy)


def test_padded_ids_find_their_users_in_a_query_and_in_check(draft, run_cli, tmp_path):
    files = {"people": "id\n7\n8\n", "visits": "id,person_id\n1,007\n2,7\n3,8.0\n"}
    _, text = draft(tmp_path, "--private", "people", **files)
    (tmp_path / "policy.toml").write_text(text)
    assert (
        run_cli("check", "--policy", tmp_path / "policy.toml").out == "The data fits the policy.\n"
    )
