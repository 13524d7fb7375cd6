"""Write docs/api.md from the docstrings of the exported names: `make docs`.

Annotations are left out, since they print private module paths and differ between Pythons.
"""

import importlib
import inspect
import pkgutil
import re
import textwrap
from pathlib import Path

import dps4s

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
INTRODUCTION = """\
# API reference

Every exported name, from its docstring. `help` also shows its types and examples. `make docs`
writes this page, so edit the docstrings and not the page."""
SECTION = re.compile(r"(?:Args|Attributes|Returns|Raises):\n(.*)", re.DOTALL)


def render():
    blocks, homes = [INTRODUCTION], {}
    for module in public_modules(dps4s):
        lines = []
        for name in getattr(module, "__all__", ()):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            home = homes.setdefault(id(value), path)
            lines += entry(name, value) if home == path else [f"- **`{name}`** is `{home}`."]
        if lines:
            blocks += [f"## `{module.__name__}`", *markdown(docstring(module)), "\n".join(lines)]
    return "\n\n".join(blocks) + "\n"


def public_modules(module):
    """A module, and those below it with no underscore at the start of a name."""
    yield module
    for found in pkgutil.iter_modules(getattr(module, "__path__", ())):
        if not found.name.startswith("_"):
            yield from public_modules(importlib.import_module(f"{module.__name__}.{found.name}"))


def entry(name, value):
    """The lines of one list item, with a class's members as items inside it."""
    title, details = f"- **`{name}`**", markdown(docstring(value))
    if shown := signature(value) if is_called_by_users(value) else "":
        title += f" `{shown}`"
    if inspect.isclass(value):
        bases = [f"`{base.__name__}`" for base in value.__bases__ if is_shown(base)]
        title += f", a subclass of {' and '.join(bases)}" if bases else ", a class"
        details += [line for member in members(value) for line in entry(*member)]
    lines = [f"{title}:" if details else title]
    for detail in details:
        if detail.lstrip().startswith("- "):
            lines.append(f"  {detail}")
        elif len(lines) == 1:
            lines[0] += f" {detail}"
        else:
            lines += ["", f"  {detail}"]
    return lines


def is_called_by_users(value):
    if not inspect.isclass(value):
        return True
    return not issubclass(value, Exception) and not vars(value).get("_is_protocol")


def is_shown(base):
    return base is not object and base.__module__ != "typing" and base.__name__[0] != "_"


def members(cls):
    """The public methods and properties that a class itself defines."""
    for name, value in vars(cls).items():
        is_member = inspect.isroutine(value) or isinstance(value, property)
        if is_member and not name.startswith("_"):
            yield name, getattr(cls, name)


def signature(value, *, with_self=False):
    """The parameters and their defaults, or nothing for what is not a function or a class."""
    if not (inspect.isclass(value) or inspect.isroutine(inspect.unwrap(value))):
        return ""
    shown = [
        parameter.replace(annotation=parameter.empty, default=_default(parameter))
        for parameter in inspect.signature(value).parameters.values()
        if not parameter.name.startswith("_") and (with_self or parameter.name != "self")
    ]
    return str(inspect.Signature(shown))


class _Verbatim(str):
    __repr__ = str.__str__


def _default(parameter):
    value = parameter.default
    if value is parameter.empty or isinstance(value, int | float | str | tuple | None):
        return value
    return _Verbatim(getattr(value, "__name__", "..."))


def docstring(value):
    """The text that dps4s wrote for it: not a dataclass's stand-in, nor another library's."""
    package = (getattr(value, "__module__", None) or "dps4s").partition(".")[0]
    if package != "dps4s":
        return f"A `{package}.{type(value).__name__}`."
    text = inspect.cleandoc(value.__doc__ or "")
    return "" if inspect.isclass(value) and text.startswith(f"{value.__name__}(") else text


def markdown(text):
    """A line for each paragraph of a docstring, and for each item of a section. No examples."""
    lines = []
    for paragraph in text.split("\n\n"):
        if section := SECTION.fullmatch(paragraph):
            items = re.split(r"\n(?=\S)", textwrap.dedent(section[1]))
            lines += [_item(" ".join(item.split())) for item in items]
        elif paragraph.startswith("- "):
            lines += [_item(" ".join(item.split())) for item in paragraph[2:].split("\n- ")]
        elif paragraph and not paragraph.startswith(">>>"):
            lines.append(_escaped(" ".join(paragraph.split())))
    return lines


def _item(text):
    names = re.match(r"\w+(, \w+)*(?=: )", text)
    if names:
        text = re.sub(r"\w+", r"`\g<0>`", names[0]) + text[names.end() :]
    return f"- {_escaped(text)}"


def _escaped(text):
    """Formulas outside backticks would be read as emphasis, tags or links."""
    return re.sub(r"(`[^`]*`)|(\*|<(?=\w)|(?<=\])\()", lambda m: m[1] or f"\\{m[2]}", text)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
