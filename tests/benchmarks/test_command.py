import pytest

from benchmarks import rendering, saving
from benchmarks.__main__ import DOCS, PAGES, main
from benchmarks.setting import ROOT


def read_pages(folder):
    return {name: (folder / name).read_text() for name in PAGES}


def test_a_quick_run_saves_and_draws_its_parts_and_leaves_the_docs_alone(tmp_path, capsys):
    before = read_pages(DOCS)
    assert main(["--only", "smooth_noise,startup", "--output", str(tmp_path)]) == 0
    assert "| 0 | met |" in capsys.readouterr().out
    assert saving.load(tmp_path / "results", "startup")["figures"]["`import dps4s`"]["seconds"] > 0
    page, paper = read_pages(tmp_path).values()
    assert "| 1 | 1 | 771 | 771 |" in paper
    assert "| 0 | met |" in page
    assert "| 0 | met |" not in paper
    assert "Not measured yet: run `make bench SIZE=full ONLY=speed`" in page
    assert (tmp_path / "figures" / "smooth_noise.png").read_bytes().startswith(b"\x89PNG")
    assert read_pages(DOCS) == before


def test_the_pages_show_the_saved_results(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    rendering.render(ROOT / "benchmarks" / "results", read_pages(DOCS), tmp_path)
    assert read_pages(tmp_path) == read_pages(DOCS)


@pytest.mark.parametrize("text", ["", "<!-- begin accuracy -->"])
def test_a_part_on_no_page_or_on_two_is_refused_before_anything_is_written(text, tmp_path):
    with pytest.raises(ValueError, match="needs the marks of accuracy"):
        rendering.render(tmp_path, dict.fromkeys(PAGES, text), tmp_path)
    assert list(tmp_path.iterdir()) == []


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
