"""docs/api.md is what the docstrings say, and they cover every exported name."""

import dataclasses
import re

import dps4s
from scripts import api_reference


def exported():
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in api_reference.public_modules(dps4s)
        for name in getattr(module, "__all__", ())
    }


def test_the_page_is_current():
    page = api_reference.PAGE.read_text(encoding="utf-8")
    assert page == api_reference.render(), "run `make docs`"


def test_every_exported_name_has_a_docstring():
    missing = {path for path, value in exported().items() if not api_reference.docstring(value)}
    assert missing == set()


def test_the_page_has_every_name_and_no_private_one():
    page = api_reference.render()
    listed = set(re.findall(r"^- \*\*`(\w+)", page, re.MULTILINE))
    assert listed == {path.rpartition(".")[2] for path in exported()}
    assert re.findall(r"[`./]_[a-z]\w*", page) == []


def test_the_text_that_a_dataclass_makes_up_is_no_docstring():
    bare = dataclasses.make_dataclass("Bare", ["field"])
    bare.__module__ = "dps4s"
    assert bare.__doc__ and not api_reference.docstring(bare)


def test_sections_become_lists_and_examples_are_left_out():
    text = "Up to 2**8 or `2**9`.\n\nArgs:\n    low, high: the ends\n        of it.\n\n>>> 1\n1"
    assert api_reference.markdown(text) == [
        r"Up to 2\*\*8 or `2**9`.",
        "- `low`, `high`: the ends of it.",
    ]
