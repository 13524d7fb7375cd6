"""The hook that a backend implements. Its module is named by an entry point in the group dps4s."""

import pluggy

from dps4s.solvers._programs import Backend

PROJECT = "dps4s"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def dps4s_backend() -> Backend | None:
    """Describe one backend.

    This is called just to list backends, so import the solver itself only when it is used.
    """
