import pytest

from benchmarks import saving
from benchmarks.__main__ import PAGE, main


def test_a_quick_run_saves_and_draws_its_parts_and_leaves_the_docs_alone(tmp_path, capsys):
    before = PAGE.read_bytes()
    assert main(["--only", "smooth_noise,startup", "--output", str(tmp_path)]) == 0
    assert "| 0 | met |" in capsys.readouterr().out
    assert saving.load(tmp_path / "results", "startup")["figures"]["`import dps4s`"]["seconds"] > 0
    page = (tmp_path / PAGE.name).read_text()
    assert "| 1 | 1 | 771 | 771 |" in page
    assert "Not measured yet: run `make bench SIZE=full ONLY=speed`" in page
    assert (tmp_path / "figures" / "smooth_noise.png").read_bytes().startswith(b"\x89PNG")
    assert PAGE.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--only", "sped"], "there is no part sped"),
        (["--only", "speed"], "give DATA"),
        (["--data", "nowhere"], "nowhere has no folder graphs"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(arguments, cause, capsys, monkeypatch):
    monkeypatch.delenv("DPS4S_DATA", raising=False)
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert cause in capsys.readouterr().err
