"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from dps4s.cli._shop import write_shop

ROOT = Path(__file__).parents[1]
PAGES = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ (?:\.venv/bin/)?dps4s ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


@PAGES
def test_examples_run(page, tmp_path, monkeypatch, run_cli):
    monkeypatch.chdir(tmp_path)
    write_shop(Path("dps4s-demo"))
    namespace = {"__name__": "example"}
    for language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
            continue
        for command, shown in COMMAND.findall(block):
            outcome = run_cli(*shlex.split(command.replace("\\\n", " "), comments=True))
            assert bool(outcome.code) == shown.startswith("error:"), (command, outcome.err)


@PAGES
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@PAGES
def test_links_lead_to_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
    pages = {file: page.parent / (file or page.name) for file, _ in links}
    assert [(file, name) for file, name in links if name not in anchors(pages[file])] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


def listed_paths(column):
    """The paths in that column of any table on the page of the trusted core."""
    place = None
    for line in (ROOT / "docs/trusted-core.md").read_text(encoding="utf-8").splitlines():
        cells = [cell.strip() for cell in line.split("|")]
        if column in cells or not line:
            place = cells.index(column) if line else None
        elif place:
            yield from re.findall(r"`(.*?)`", cells[place])


def test_the_trusted_core_places_every_source_file():
    code = [ROOT / "dps4s" / path for path in listed_paths("Code")]
    tests = [ROOT / "tests" / path for path in listed_paths("Tests")]
    assert tests
    assert [path for path in code + tests if not path.exists()] == []
    files = (file for file in ROOT.glob("dps4s/**/*.py") if not file.name.startswith("__"))
    assert [file for file in files if not any(map(file.is_relative_to, code))] == []
