"""Finding backends: the built-in ones, and those of other packages."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module, metadata

import pluggy

from dps4s._errors import InputError
from dps4s._process.extras import install_hint
from dps4s.solvers import _hooks
from dps4s.solvers._programs import Backend

BUILT_IN = ("highs", "clarabel", "ortools", "cvxpy", "mosek")


def find(name: str) -> Backend:
    """The backend called `name`, whether or not its packages are installed."""
    if name in BUILT_IN:
        return _built_in(name)
    found, broken = plugins()
    if name in found:
        return found[name]
    if name in broken:
        raise InputError(f"the solver plugin {name!r} {broken[name]}: mend or reinstall it")
    raise InputError(f"unknown solver {name!r}: choose one of {', '.join([*BUILT_IN, *found])}")


def plugins() -> tuple[dict[str, Backend], dict[str, str]]:
    """Other packages' backends by name, and what is wrong with each entry point that gave none."""
    found: dict[str, Backend] = {}
    broken: dict[str, str] = {}
    for entry in sorted(metadata.entry_points(group=_hooks.PROJECT), key=lambda entry: entry.name):
        try:
            backend = _described_by(entry.load)
        except Exception as error:
            broken[entry.name] = f"failed to load ({type(error).__name__}: {error})"
            continue
        if backend.name in BUILT_IN or backend.name in found:
            broken[entry.name] = f"uses the name {backend.name!r}, which is taken"
        else:
            found[backend.name] = backend
    return found, broken


def installation_problem(backend: Backend) -> str | None:
    """What must be installed before `backend` can run, if anything."""
    missing = [package for package in backend.packages if version(package) is None]
    if not missing:
        return None
    extra = backend.name in ("ortools", "cvxpy", "mosek")
    fix = install_hint(backend.name) if extra else f"pip install {' '.join(missing)}"
    return f"{missing[0]} is not installed: run {fix}"


@cache
def version(package: str) -> str | None:
    """The installed version of a distribution, found without importing it."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


@cache
def _built_in(name: str) -> Backend:
    return _described_by(partial(import_module, f"dps4s.solvers.backends._{name}"))


def _described_by(load: Callable[[], object]) -> Backend:
    # Each plugin has a manager of its own, so that a broken one cannot hide the others.
    manager = pluggy.PluginManager(_hooks.PROJECT)
    manager.add_hookspecs(_hooks)
    manager.register(load())
    backends = manager.hook.dps4s_backend()
    if len(backends) != 1 or not isinstance(backends[0], Backend):
        raise TypeError("it needs one @hookimpl function dps4s_backend that returns a Backend")
    return backends[0]
