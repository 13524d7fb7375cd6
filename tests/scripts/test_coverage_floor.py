import pytest

from scripts.coverage_floor import check

REPORT = {
    "files": {"whole.py": {"missing_lines": []}, "part.py": {"missing_lines": [3, 4]}},
    "summary": {"percent_covered": 80.0},
}


def test_the_floor_may_be_met_exactly(capsys):
    check(REPORT, 80)
    assert capsys.readouterr().out.splitlines() == [
        "    2 lines not run in part.py",
        "the tests ran 80.0% of the lines, and must run 80%",
    ]


@pytest.mark.parametrize("report", [REPORT, {"files": {}, "summary": {"percent_covered": 100.0}}])
def test_too_few_lines_or_none_measured_fail(report):
    with pytest.raises(SystemExit, match="must run 81%"):
        check(report, 81)
