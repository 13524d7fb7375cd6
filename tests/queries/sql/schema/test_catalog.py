"""The types of a private CSV file's columns never come from its cells."""

import pytest

import dps4s
from tests.queries.sql import shop

PEOPLE = """\
ID,Net Pay,bonus,born,select
007,10.5,9,1990-01-31,a
7,oops,100,2001-05-05,b
8,9,NA,never,a
"""


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("csv")
    (folder / "people.csv").write_text(PEOPLE)
    policy = {
        "source": {"path": str(folder)},
        "tables": {"people": {"key": ["id"], "private": True}},
    }
    with dps4s.connect(policy) as session:
        yield session


@pytest.mark.parametrize(
    ("rest", "row"),
    [
        ("sum(net_pay), count(net_pay) from people", (19.5, 2)),
        ('sum(coalesce("Net Pay", bonus)) from people', (119.5,)),
        ("sum(x) from (select net_pay x from people union all select bonus from people)", (128.5,)),
        ("count(*) from people where net_pay > bonus and bonus > 0 and net_pay > 0", (1,)),
        ("count(*) from people where born < '2000-01-01'", (1,)),
        ("count(*) from people where year(born) > 1900", (2,)),
        ("count(*) from people where bonus like '1%' or bonus = 9", (2,)),
        ("count(distinct id) from people where id = 7", (2,)),
        ("""count(*) from people where "select" = 'a'""", (2,)),
    ],
)
def test_a_type_comes_from_its_use(session, rest, row):
    assert shop.noiseless(session, f"select {rest}") == [row]


def test_a_type_that_no_use_settles_is_asked_for(session):
    with pytest.raises(dps4s.QueryError, match=r"type of people\.\w.* is not known"):
        session.explain("select count(*) from people where net_pay > bonus", epsilon=1)


def test_an_untyped_column_with_a_whole_range_has_public_groups(tmp_path):
    (tmp_path / "people.csv").write_text("id,age\n1,19\n2,21\n3,21\n")
    table = {"key": ["id"], "private": True, "columns": {"age": {"range": [19, 21]}}}
    with dps4s.connect({"source": {"path": str(tmp_path)}, "tables": {"people": table}}) as session:
        ages, decades = (
            shop.noiseless(session, f"select {key}, count(*) from people group by 1")
            for key in ("age", "age // 10")
        )
    assert ages == [(19, 1), (20, 0), (21, 2)]
    assert decades == [(1, 1), (2, 2)]
