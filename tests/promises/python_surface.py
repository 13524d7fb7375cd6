"""What a program can import from dps4s, as a dict that `comparing` can hold to an older one.

A callable is described by its signature, and anything else by a list of facts.
"""

import dataclasses
import inspect
import tomllib
from pathlib import Path

import dps4s
from scripts.api_reference import public_modules, signature

# Exported by `import x as x`, and not through `__all__`.
RE_EXPORTED = {
    "dps4s.queries.files": [
        "EmbeddedSource",
        "converted",
        "duckdb_column_type",
        "open_source",
        "table_files",
    ],
    "dps4s.queries.graphs": ["find_pattern", "pattern_source"],
}
SPECIAL_METHODS = {"__bool__", "__enter__", "__exit__", "__iter__", "__len__", "_repr_html_"}


def describe():
    surface, places = {}, {}
    examples = {type(example): example for example in _examples()}
    for module in public_modules(dps4s):
        exported = list(getattr(module, "__all__", ()))
        surface[module.__name__] = ["module", *(f"exports {name}" for name in exported)]
        for name in exported + RE_EXPORTED.get(module.__name__, []):
            if hasattr(module, name):
                path, value = f"{module.__name__}.{name}", getattr(module, name)
                places.setdefault(id(value), []).append(path)
                if inspect.isclass(value):
                    surface |= _class(path, value, examples.get(value, value))
                else:
                    surface |= _member(path, value)
    for paths in places.values():
        for path in paths:
            surface[path] += [f"is {other}" for other in paths if other != path]
    return surface | _packaging()


def _examples():
    """An object of each class whose constructor sets attributes that the class does not show."""
    from dps4s.accounting import Accountant, Ledger

    policy = dps4s.Policy.from_dict({"tables": {"messages": {"users": ["sender"]}}})
    return [
        Accountant(),
        Ledger("unused.sqlite", epsilon=1),
        dps4s.Session(policy, None),
        dps4s.Units([[0]]),
    ]


def _class(path, cls, example):
    bases = [base.__name__ for base in cls.__mro__[1:-1] if _is_exported_or_built_in(base)]
    surface = {path: ["class", *(f"subclass of {base}" for base in bases)]}
    if issubclass(cls, BaseException):
        return surface
    if getattr(cls, "_is_protocol", False):
        surface[path].append("protocol")
    else:
        surface[f"{path}()"] = signature(cls)
    names = {*dir(example), *inspect.get_annotations(cls)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
        surface[path].append("dataclass")
    if cls.__eq__ is not object.__eq__:
        surface[path].append("compares by value")
    if cls.__hash__:
        surface[path].append("hashable")
    for name in sorted(names):
        if name in SPECIAL_METHODS:
            surface[f"{path}.{name}"] = ["function"]
        elif not name.startswith("_"):
            surface |= _member(f"{path}.{name}", getattr(cls, name, None))
    return surface


def _is_exported_or_built_in(cls):
    exported = {*dps4s.__all__, *dps4s.accounting.__all__}
    return cls.__module__ == "builtins" or cls.__name__ in exported


def _member(path, value):
    if inspect.isroutine(inspect.unwrap(value)) and callable(value):
        return {path: ["function"], f"{path}()": signature(value, with_self=True)}
    return {path: ["attribute"]}


def _packaging():
    package = Path(dps4s.__file__).parent
    text = (package.parent / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    return {
        "extras": [name for name in project["optional-dependencies"] if name != "dev"],
        "scripts": [f"{name} = {target}" for name, target in project["scripts"].items()],
        "files": [name for name in ("__main__.py", "py.typed") if (package / name).exists()],
    }
