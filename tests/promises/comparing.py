"""Whether a surface keeps what an older one promised. It may add, but may not demand more."""

import ast
import json
from pathlib import Path
from typing import NamedTuple

RELEASES = Path(__file__).parent / "releases"


def versions():
    return sorted(folder.name for folder in RELEASES.iterdir() if folder.is_dir())


def promised(version, part):
    return json.loads((RELEASES / version / f"{part}.json").read_text(encoding="utf-8"))


def breaks(old, new):
    """One line for each way in which a program written for `old` could fail on `new`."""
    found = []
    for name, was in old.items():
        if name not in new:
            found.append(f"{name} is gone")
        elif isinstance(was, list):
            found += [f"{name} has lost: {fact}" for fact in was if fact not in new[name]]
        else:
            changes = _signature_breaks(was, new[name], exact=_is_in_protocol(name, old))
            found += [f"{name} {change}" for change in changes]
    for name in new:
        if name not in old and not name.endswith("()"):
            if _is_in_protocol(name, old):
                found.append(f"{name} is new to a protocol that others implement")
            elif _is_required_of_a_command(name, new[name], old):
                found.append(f"{name} is new and required")
    return found


def _is_in_protocol(name, surface):
    return "protocol" in surface.get(name.rpartition(".")[0], ())


def _is_required_of_a_command(name, facts, surface):
    in_command = "command" in surface.get(name.rpartition(" ")[0], ())
    return in_command and not {"command", "optional"} & set(facts)


class Parameter(NamedTuple):
    position: int | None
    by_name: bool
    default: ast.expr | None


def parameters(signature):
    """A signature's parameters by name, without `**options`: only a call shows what that takes."""
    given = ast.parse(f"def f{signature}: ...").body[0].args
    positional = given.posonlyargs + given.args
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    found = {
        argument.arg: Parameter(position, argument in given.args, default)
        for position, (argument, default) in enumerate(zip(positional, defaults, strict=True))
    }
    for argument, default in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        found[argument.arg] = Parameter(None, True, default)
    if given.vararg:
        found["*"] = Parameter(len(positional), False, ast.Tuple([]))
    return found


def _signature_breaks(was, now, *, exact):
    old, new = parameters(was), parameters(now)
    for name, before in old.items():
        after = new.get(name)
        if after is None:
            yield f"has lost {name}"
            continue
        if before.position not in (None, after.position):
            yield f"has moved {name}"
        if before.by_name and not after.by_name:
            yield f"no longer takes {name} by name"
        if before.default and (
            not after.default or _value(after.default) != _value(before.default)
        ):
            yield f"has changed the default of {name}"
    for name, added in new.items():
        # An implementation of a protocol would be called with an argument that it does not know.
        if name not in old and (exact or not added.default):
            yield f"needs the new argument {name}"


def _value(default):
    try:
        return ast.literal_eval(default)
    except ValueError:
        return ast.dump(default)
