import json

import pytest

POLICY = """
source.path = "."
tables.users = { key = "id", private = true }
[tables.orders]
key = "id"
foreign_keys = [{ columns = "user", references = "users" }]
columns.price = { type = "decimal", range = [0, 10] }
columns.status.values = ["it's", "paid"]
columns.day.range = [2024-01-01, 2024-12-31]
[tables.items]
foreign_keys = [{ columns = "order", references = "orders" }]
"""
HEADER = "id,user,price,status,day\n"
FILES = {
    "users": "id\n7\n007\n",
    "orders": HEADER + "1,7,10,it's,2024-12-31\n",
    "items": "order,n\n1,1\n",
}


@pytest.fixture
def check(run_cli, tmp_path):
    def check(policy=POLICY, **files):
        (tmp_path / "policy.toml").write_text(policy)
        for name, text in (FILES | files).items():
            (tmp_path / f"{name}.csv").write_text(text)
        outcome = run_cli("check", "--policy", tmp_path / "policy.toml", "--format", "json")
        assert "not private" in outcome.err
        return outcome.code, [" ".join(map(str, row)) for row in json.loads(outcome.out)["rows"]]

    return check


def test_clean_data(check):
    assert check() == (0, [])


def test_counts_each_kind_of_finding(check):
    orders = "1,7,11,paid,2025-01-01\n1,7,-1,lost,\n2,8,abc,paid,\n3,,1,,\n,7\n"
    code, findings = check(orders=HEADER + orders, items="order,n\n1,1\n2,1\n3,1\n4,1\n,1\n")
    assert code == 1
    assert findings == [
        "orders problem 1 have more or fewer cells than the header",
        "orders problem 1 have a cell in price that is not of type decimal, and is read as NULL",
        "orders problem 2 have price outside its range [0, 10]",
        "orders problem 1 have status outside its listed values",
        "orders note 2 have NULL in status, and are in none of its groups: see include_null",
        "orders problem 1 have day outside its range [2024-01-01, 2024-12-31]",
        "orders problem 1 have NULL in the key (id)",
        "orders problem 2 share their key (id) with another row",
        "orders problem 1 have a key (user) that matches no row of users",
        "orders note 1 are left out, as they reach no user",
        "items problem 1 have a key (order) that matches no row of orders",
        "items problem 1 have a key (order) that matches several rows of orders",
        "items note 3 are left out, as they reach no user",
        "items note 1 are left out, as a key on their way to a user matches several rows",
    ]


def test_a_null_foreign_key_breaks_nothing(check):
    assert check(items="order,n\n,1\n") == (0, ["items note 1 are left out, as they reach no user"])


def test_reports_every_table_that_does_not_fit(check):
    policy = POLICY + "[tables.gone]\npublic = true\n[tables.lone]\n"
    code, findings = check(policy, orders="id,user,prize,status,day\n", lone="a\n")
    assert (code, len(findings)) == (1, 3)
    assert "no column price; did you mean prize" in findings[0]
    assert "no CSV or Parquet file for the table gone" in findings[1]
    assert "no key leads to a user" in findings[2]


def test_a_public_table_with_a_user_id_is_a_problem(check):
    policy = POLICY + "[tables.notes]\npublic = true\n"
    # The repeated name cannot be read, which must not hide the other column.
    notes = "x,x,user_id\n1,2,7\n"
    code, [finding] = check(policy, notes=notes)
    assert code == 1
    assert finding.startswith("notes problem None user_id looks like the id of users (id)")
    assert finding.endswith("declare columns.user_id = {}")
    assert check(policy + "columns.user_id = {}", notes=notes) == (0, [])
