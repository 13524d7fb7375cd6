"""Optional dependencies."""

import importlib
from types import ModuleType

from dps4s._errors import InputError


def install_hint(extra: str) -> str:
    """The command that installs an extra."""
    return f'pip install ".[{extra}]" in the dps4s checkout'


def import_extra(module: str, *, extra: str) -> ModuleType:
    """Import `module`, or name the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f"{package} is not installed: run {install_hint(extra)}") from None
