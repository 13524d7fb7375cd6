"""The two programs that truncate users' contributions, and the backends that solve them.

No backend is trusted. The core reduces each program, repairs whatever points a backend gives, and
computes bounds on the optimum from them itself.
"""

from dps4s.solvers._hooks import hookimpl
from dps4s.solvers._optima import Bounds, removed_users, truncate
from dps4s.solvers._programs import Backend, ConeProgram, LinearProgram, Solution

__all__ = [
    "Backend",
    "Bounds",
    "ConeProgram",
    "LinearProgram",
    "Solution",
    "hookimpl",
    "removed_users",
    "truncate",
]
