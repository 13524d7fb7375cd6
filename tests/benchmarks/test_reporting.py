import math

import pytest

from benchmarks.parts import reduction
from benchmarks.reference import paper_error, paper_point
from benchmarks.rendering import replace_block
from benchmarks.reporting import Row, at_least, at_most, geometric_mean, percent, table


@pytest.mark.parametrize(
    ("values", "below", "above"),
    [
        ([1, 2], "met", "missed"),
        ([2, 3], "missed", "met"),
        ([1, math.nan], "not shown", "missed"),
        ([math.nan, 3], "missed", "not shown"),
        ([], "not shown", "not shown"),
    ],
)
def test_a_target_is_met_only_if_every_value_is_measured_and_meets_it(values, below, above):
    named = {str(index): value for index, value in enumerate(values)}
    assert (at_most("x", named, 2).verdict, at_least("x", named, 2).verdict) == (below, above)


def test_a_target_names_its_worst_case():
    target = at_least("Held", {"a": 0.95, "b": 0.9, "c": math.nan}, 0.93, percent)
    assert target.claim == "Held: at least 93%"
    assert target.measured == "90% at worst (b); 1 of 3 miss; 1 not measured"


def test_a_geometric_mean_does_not_leave_out_what_was_not_measured():
    assert geometric_mean({"a": 2, "b": 8}) == {"geometric mean": pytest.approx(4)}
    assert at_most("x", geometric_mean({"a": 2, "b": Row()["absent"]}), 3).verdict == "not shown"


@pytest.mark.parametrize(
    ("figures", "verdict", "measured"),
    [
        ({"limit": 40, "stopped_after": 40}, "met", "more than 40×"),
        ({"limit": 20, "stopped_after": 20}, "not shown", "more than 20×"),
        ({"limit": 40, "literal": 20}, "missed", "20×"),
        ({"limit": 40, "failed": "MemoryError"}, "not shown", "–"),
    ],
)
def test_a_stopped_literal_run_gives_only_a_lower_bound(figures, verdict, measured):
    (target,) = reduction.report({"graph": Row(reduced=1, **figures)}).targets
    assert (target.verdict, target.measured) == (verdict, measured)


def test_the_papers_figures_are_read_at_the_right_rate():
    assert paper_point("deezer path2", "s4s", 1 / 64) == pytest.approx((36.7, 0.0672))
    assert paper_point("Q5", "s4s", 1 / 4) == pytest.approx((38.11, 0.2352))
    assert paper_error("deezer triangle") == pytest.approx(0.04031)
    assert paper_error("c2a path3") == pytest.approx(0.3962)


def test_a_table_drops_empty_columns_but_not_zeros():
    assert table(["a", "b", "c"], [["x", "", 0]]) == "| a | c |\n| --- | --- |\n| x | 0 |"


def test_only_the_marked_block_is_rewritten():
    page = "a\n<!-- begin x -->\n{}\n<!-- end x -->\nb\n<!-- begin y -->\n<!-- end y -->"
    assert replace_block(page.format("old"), "x", r"new \1") == page.format(r"new \1")
    with pytest.raises(ValueError, match="begin z"):
        replace_block(page, "z", "")
