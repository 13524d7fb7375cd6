import io
import json

import pytest

POLICY = """
[source]
path = "."
[tables.people]
key = ["id"]
private = true
[tables.carts]
key = ["id"]
foreign_keys = [{ columns = ["person"], references = "people" }]
[tables.lines]
foreign_keys = [{ columns = ["cart"], references = "carts" }]
columns.kind = { values = ["=1+1", "\\u001b[31mred"] }
[budget]
epsilon = 1500
"""
SQL = "select kind, count(*) as n from lines group by kind"


@pytest.fixture
def query(tmp_path, run_cli):
    (tmp_path / "policy.toml").write_text(POLICY)
    (tmp_path / "people.csv").write_text("id\n" + "".join(f"{i}\n" for i in range(50)))
    (tmp_path / "carts.csv").write_text("id,person\n" + "".join(f"{i},{i}\n" for i in range(50)))
    (tmp_path / "lines.csv").write_text("cart,kind\n" + "".join(f"{i},=1+1\n" for i in range(50)))
    return lambda *rest: run_cli(
        "query", "--policy", tmp_path / "policy.toml", "--epsilon", 1000, *rest
    )


def test_json_and_then_an_exhausted_budget(query, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(SQL))
    answer = json.loads(query("--format", "json", "-").out)
    assert answer["columns"] == ["kind", "n"]
    assert answer["rows"][1] == ["=1+1", pytest.approx(50, abs=3)]
    assert answer["intervals"][1][0] is None
    assert (answer["epsilon"], answer["delta"], answer["mechanism"]) == (1000, 0, "auto")
    again = query(SQL)
    assert (again.code, again.out) == (3, "")


@pytest.mark.parametrize("form", ["csv", "table"])
def test_keys_stay_text(query, form):
    out = query("--format", form, SQL).out
    assert "\x1b" not in out
    assert ("'=1+1" in out) == (form == "csv")


def test_explain_shows_the_plan_and_spends_nothing(query, tmp_path):
    out = query("--explain", SQL).out
    for line in ("people, by carts.person", "carts (id), from lines.cart", "Groups: 2", "ε = 1000"):
        assert line in out
    assert "\x1b" not in out
    assert not (tmp_path / "budget.sqlite").exists()


def test_a_refusal_is_one_line(query):
    refused = query("select max(cart) from lines")
    assert (refused.code, refused.out, refused.err.count("\n")) == (2, "", 1)


def test_an_answer_from_a_public_table_is_not_called_private(tmp_path, run_cli):
    (tmp_path / "towns.csv").write_text("town\nAyr\n")
    (tmp_path / "policy.toml").write_text('source.path = "."\ntables.towns.public = true')
    asked = "query", "--policy", tmp_path / "policy.toml", "--epsilon", 1
    said = run_cli(*asked, "select count(*) from towns").err
    assert "only public tables" in said
    assert "private" not in said
    assert json.loads(run_cli(*asked, "--format=json", "select count(*) from towns").out)["public"]
