"""`init` and `check` find the columns that hold users' ids, and leave other columns alone."""

import sqlite3
import tomllib
from contextlib import closing

import duckdb
import pytest

from dps4s.queries import Policy
from dps4s.queries.curation import _contents
from dps4s.queries.curation._check import check_policy
from dps4s.queries.curation._draft import draft_policy
from tests.queries.engines.servers import ENGINES, host, on_postgres, postgres  # noqa: F401

CUSTOMERS = """SELECT 'AAAA' || i AS c_customer_id, i AS c_customer_sk,
    'u' || i || '@x.org' AS c_email, 7000000019 + 4999 * i AS c_loyalty FROM range(1, 1001) t(i)"""
ANYBODY = "(i * 7 % 1000 + 1)"
FEW = "(i % 100 + 1)"
# Each is a column's name, its values, and the column of `customer` that it refers to.
OWNERS = [
    ("ss_customer_sk", FEW, "c_customer_sk"),
    ("ws_bill_customer_sk", FEW, "c_customer_sk"),
    ("shipToCustomerID", f"'AAAA' || {FEW}", "c_customer_id"),
    ("customers_id", FEW, "c_customer_sk"),
    ("id_customer", FEW, "c_customer_sk"),
    ("cust_no", FEW, "c_customer_sk"),
    ("buyer", FEW, "c_customer_sk"),
    ("created_by", f"CASE WHEN i % 10 = 0 THEN {FEW} END", "c_customer_sk"),
    ("email", f"'u' || {FEW} || '@x.org'", "c_email"),
    ("contact", f"'U' || {FEW} || '@X.org'", "c_email"),
    ("a", ANYBODY, "c_customer_sk"),
    ("floats", f"{ANYBODY}::DOUBLE", "c_customer_sk"),
    ("padded", f"lpad({ANYBODY}::TEXT, 6, '0')", "c_customer_sk"),
    ("exported", f"{ANYBODY} || '.0'", "c_customer_sk"),
    ("dangling", f"CASE WHEN i % 19 = 0 THEN 9000 + i ELSE {ANYBODY} END", "c_customer_sk"),
    ("sometimes", f"CASE WHEN i % 3 = 0 THEN {ANYBODY}::TEXT ELSE 'none' END", "c_customer_sk"),
    ("score", "7000000019 + 4999 * (i % 9 + 1)", "c_loyalty"),
]
OTHERS = {
    "id": "i + 1",
    "quantity": FEW,
    "stock_qty": ANYBODY,
    "seats": ANYBODY,
    "x": FEW,
    "fading": "(1 / ((i + 1) / 3001) ^ 1.1)::BIGINT",
    "category_id": "i % 40 + 1",
    "maker_id": FEW,
    "maker": "'m' || i % 100",
    "manager_id": FEW,
    "customer_rating": "i % 5 + 1",
    "num_customers": FEW,
    "new_customer": "i % 2",
    "paid": FEW,
    "price": f"{ANYBODY} + 0.5",
    "email": "'shop' || i || '@x.org'",
}


def select(columns, rows=3000):
    listed = ", ".join(f'{sql} AS "{name}"' for name, sql in columns.items())
    return f"SELECT {listed} FROM range({rows}) t(i)"


@pytest.fixture
def drafted(tmp_path):
    def drafted(private=("customer",), users=(), **tables):
        for name, sql in tables.items():
            duckdb.sql(sql).write_parquet(str(tmp_path / f"{name}.parquet"))
        draft = draft_policy(str(tmp_path), private=private, users=users)
        return tomllib.loads(draft.text), draft

    return drafted


def targets(declared, table):
    return {
        key.columns: (key.references, *key.referenced_columns)
        for key in Policy.from_dict(declared).tables[table].foreign_keys
    }


def alarms(declared):
    policy = declared if isinstance(declared, Policy) else Policy.from_dict(declared)
    return {
        (finding.table, finding.text.partition(" looks like")[0])
        for finding in check_policy(policy)
        if finding.breaks and "looks like" in finding.text
    }


def test_each_kind_of_owner_is_drafted_and_asked_for(drafted):
    tables = {f"t{n}": select({name: sql}) for n, (name, sql, _) in enumerate(OWNERS)}
    declared, draft = drafted(customer=CUSTOMERS, **tables)
    assert (draft.public, draft.doubtful) == ((), ())
    assert declared["tables"]["customer"]["key"] == ["c_customer_id"]
    assert [targets(declared, table) for table in tables] == [
        {(name,): ("customer", referenced)} for name, _, referenced in OWNERS
    ]
    declared["tables"] |= {table: {"public": True} for table in tables}
    assert alarms(declared) == {(f"t{n}", name) for n, (name, _, _) in enumerate(OWNERS)}


def test_other_columns_raise_no_alarm(drafted):
    codes = select({"item_sk": "i + 1", "item_id": "'AAAA' || (i + 1)"}, 1000)
    declared, draft = drafted(customer=CUSTOMERS, products=select(OTHERS), item=codes)
    assert draft.public == ("item", "products")
    assert "x in customer (c_customer_sk)" in " ".join(draft.text.replace("#", "").split())
    assert alarms(declared) == set()


def test_the_key_is_the_column_that_other_tables_hold(drafted):
    declared, _ = drafted(customer=CUSTOMERS, sales=select({"ss_customer_sk": FEW}))
    assert declared["tables"]["customer"]["key"] == ["c_customer_sk"]


def test_a_doubt_keeps_a_table_and_its_parts_from_being_public(drafted):
    cards = select({"card_id": "'k' || i", "zq_ref": "i % 300 + 1"})
    declared, draft = drafted(customer=CUSTOMERS, cards=cards, uses=select({"card_id": "'k1'"}))
    assert (draft.public, draft.doubtful) == ((), ("cards",))
    assert "TO DO: zq_ref may hold the ids of customer" in draft.text
    declared["tables"]["cards"]["public"] = True
    assert alarms(declared) == {("cards", "zq_ref")}


@pytest.mark.parametrize("large", [False, True])
def test_owners_by_way_of_other_tables(drafted, monkeypatch, large):
    if large:
        monkeypatch.setattr(_contents, "FIRST_ROWS", 500)
        monkeypatch.setattr(_contents, "_HELD_NUMBERS", 500)
    orders = {"id": "4 * i + 1", "receipt": "md5(i::TEXT)", "buyer": FEW}
    declared, draft = drafted(
        customer=f"SELECT *, 5000 - c_customer_sk AS c_profile_id FROM ({CUSTOMERS})",
        orders=select(orders, 3000),
        refunds=select({"about": "md5((i % 50)::TEXT)"}, 100),
        parcels=select({"parent": "4 * (i % 50) + 1", "quantity": FEW}, 100),
        sales=select({"till_no": "i % 50", "ticket_no": "i // 50", "buyer": FEW}, 1000),
        returns=select({"till_no": "i % 5", "ticket_no": "i % 7"}, 100),
        profiles=select({"id": "4000 + i", "diagnosis": "'x'"}, 1000),
    )
    assert draft.public == ()
    assert targets(declared, "refunds") == {("about",): ("orders", "receipt")}
    assert targets(declared, "parcels") == {("parent",): ("orders", "id")}
    assert targets(declared, "returns") == {
        ("till_no", "ticket_no"): ("sales", "till_no", "ticket_no")
    }
    assert targets(declared, "profiles") == {("id",): ("customer", "c_profile_id")}


def test_a_copy_is_no_second_owner_unless_one_row_differs(drafted):
    mail = f"'u' || {FEW} || '@x.org'"
    columns = {"bill_to": mail, "gift_to": f"if(i = 5, 'u900@x.org', {mail})", "buyer": FEW}
    declared, _ = drafted(customer=CUSTOMERS, orders=select(columns))
    assert set(targets(declared, "orders")) == {("buyer",), ("gift_to",)}
    assert alarms(declared) == set()
    declared["tables"]["orders"]["foreign_keys"].pop()
    assert alarms(declared) == {("orders", "gift_to")}


def test_a_list_of_emails_does_not_become_a_lookup_table(drafted):
    mailing = select({"email": "'u' || (i + 1) || '@x.org'"}, 1000)
    declared, _ = drafted(customer=CUSTOMERS, mailing=mailing)
    assert targets(declared, "mailing") == {("email",): ("customer", "c_email")}
    assert targets(declared, "customer") == {}


def test_the_people_who_fit_a_role_best_get_it(drafted):
    declared, draft = drafted(
        customer=CUSTOMERS,
        employees=select({"id": "i + 1"}, 8),
        products=select({"id": "i + 1", "created_by": "i % 8 + 1"}, 100),
        orders=select({"buyer": FEW, "product": FEW}),
    )
    assert draft.public == ("employees", "products")
    assert targets(declared, "orders")["buyer",] == ("customer", "c_customer_sk")


def test_more_columns_of_users_who_have_no_table(drafted):
    declared, draft = drafted(
        private=(),
        users=["mail.user_id"],
        mail=select({"user_id": ANYBODY, "recipient": FEW, "size": ANYBODY}),
        logins=select({"UserID": "i + 5000"}),
        visits=select({"v": ANYBODY}),
        products=select(OTHERS | {"manager_id": "NULL::DATE"}),
    )
    found = {name: table.get("users") for name, table in declared["tables"].items()}
    assert found == {
        "mail": ["user_id", "recipient"],
        "logins": ["UserID"],
        "visits": ["v"],
        "products": None,
    }
    assert draft.public == ("products",)
    declared["tables"]["visits"] = {"public": True}
    declared["tables"]["mail"]["users"].pop()
    assert alarms(declared) == {("visits", "v"), ("mail", "recipient")}


@pytest.mark.parametrize("host", ENGINES[:2], indirect=True)
def test_check_and_the_ways_out_of_a_false_alarm(host):  # noqa: F811
    columns = {"a": f"{ANYBODY}::DOUBLE", "b": f"'u' || {FEW} || '@x.org'", "customer_sk": FEW}
    tables = {"customer": CUSTOMERS, "things": select(columns | {"price": "i / 7"}, 2000)}
    tables = {name: duckdb.sql(sql).to_arrow_table() for name, sql in tables.items()}

    def flagged(**entries):
        declared = {
            "customer": {"private": True, "key": "c_customer_sk"},
            "things": {"public": True, "columns": entries},
        }
        return {column for _, column in alarms(host.place({"tables": declared}, tables)[0])}

    assert flagged(b={"type": "text"}) == {"a", "b", "customer_sk"}
    assert flagged(a={"range": [1, 1000]}, b={}, customer_sk={"range": [1, 1000]}) == {
        "customer_sk"
    }


def sqlite_file(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    return str(path)


def test_keys_that_a_database_declares_in_part(tmp_path):
    path = sqlite_file(
        tmp_path / "data.db",
        """CREATE TABLE people (id INTEGER PRIMARY KEY); INSERT INTO people VALUES (1), (2), (3);
        CREATE TABLE kinds (id INTEGER PRIMARY KEY);
        CREATE TABLE posts (k INTEGER REFERENCES kinds, author INTEGER);
        INSERT INTO posts VALUES (NULL, 2), (NULL, 3);
        CREATE TABLE empty (Z INTEGER, FOREIGN KEY (z) REFERENCES People (ID));""",
    )
    declared = tomllib.loads(draft_policy(path, private=["people"]).text)
    assert targets(declared, "posts") == {("k",): ("kinds", "id"), ("author",): ("people", "id")}
    declared["tables"]["empty"] = {"public": True}
    assert alarms(declared) == {("empty", "Z")}


def test_a_key_to_a_missing_table_still_names_an_owner(tmp_path):
    path = sqlite_file(
        tmp_path / "data.db",
        """CREATE TABLE people (id INTEGER PRIMARY KEY);
        CREATE TABLE cards (id INTEGER PRIMARY KEY, z INTEGER REFERENCES gone);
        CREATE TABLE uses (c INTEGER REFERENCES cards);""",
    )
    for private, doubtful in [("people", ("cards",)), ("gone", ())]:
        draft = draft_policy(path, private=[private])
        declared = tomllib.loads(draft.text)
        assert (declared["tables"]["cards"]["users"], draft.doubtful) == (["z"], doubtful)
        assert not {"cards", "uses"} & set(draft.public)
    declared["tables"]["cards"] = {"public": True, "key": "id"}
    assert alarms(declared) == {("cards", "z")}


@on_postgres
def test_keys_to_tables_that_the_role_cannot_read(postgres):  # noqa: F811
    postgres.execute("CREATE DATABASE unreadable")
    postgres.execute(
        """CREATE TABLE people (id int PRIMARY KEY); INSERT INTO people VALUES (1), (2);
        CREATE TABLE hidden (id int PRIMARY KEY); CREATE TABLE cards (z int REFERENCES hidden);
        CREATE TABLE orders (id int PRIMARY KEY, p int REFERENCES people);
        CREATE TABLE items (y int REFERENCES orders, p int REFERENCES people);
        CREATE TABLE posts (id int PRIMARY KEY, secret text, author int);
        INSERT INTO posts VALUES (7, 'x', 2); GRANT SELECT (id, author) ON posts TO reader;
        GRANT SELECT ON people, cards, items TO reader""",
        "unreadable",
    )
    url = postgres.url(database="unreadable")
    draft = draft_policy(url, private=["people"])
    tables = tomllib.loads(draft.text)["tables"]
    assert (draft.public, draft.doubtful) == ((), ("cards", "items"))
    assert tables["cards"]["users"] == ["z"]
    assert tables["posts"]["foreign_keys"] == [{"columns": ["author"], "references": "people"}]
    # An order is no user, so its items cannot be protected until it can be read.
    assert not {"users", "foreign_keys"} & set(tables["items"])
    tables["items"] = {"foreign_keys": [{"columns": "p", "references": "people"}]}
    assert alarms({"source": {"url": url}, "tables": tables}) == {("items", "y")}
