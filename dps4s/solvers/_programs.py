"""What passes between the core and a backend. A program is as secret as the data it came from."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from dps4s._data.sample import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Options: TypeAlias = Mapping[str, Any]
Kind: TypeAlias = Literal["lp", "cone"]


@dataclass(frozen=True, repr=False, eq=False)
class LinearProgram:
    """Maximise `sum(x)` subject to `matrix @ x <= capacities` and `0 <= x <= limits`.

    The matrix holds zeros and ones, and every capacity and limit lies between 0 and 1.
    """

    matrix: "csc_array"
    capacities: Floats
    limits: Floats


@dataclass(frozen=True, repr=False, eq=False)
class ConeProgram:
    """Minimise `costs @ x` subject to `s = offsets - matrix @ x` lying in a product of cones.

    The first `n_linear` entries of `s` are non-negative. The rest fall into consecutive blocks of
    `cone_sizes` entries, in each of which the first is at least the L2 norm of the others.
    """

    costs: Floats
    matrix: "csc_array"
    offsets: Floats
    n_linear: int
    cone_sizes: Ints


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A backend's answer, which the core repairs and checks before it believes anything.

    `primal` is `x`. `dual` has one multiplier for each row of the matrix: non-negative for a
    `LinearProgram`, and for a `ConeProgram` in the same cones as `s`, with
    `costs + matrix.T @ dual == 0`.
    """

    primal: ArrayLike
    dual: ArrayLike


@dataclass(frozen=True)
class Backend:
    """A solver, and what it can do.

    Args:
        name: what users call it.
        solve_lp: called with a `LinearProgram`, a tolerance for feasibility and optimality, and
            the user's options. It may raise. It must be deterministic, and print nothing.
        solve_cone: the same for a `ConeProgram`.
        packages: the distributions that it needs. The first gives its version.
        check: called with "lp" or "cone" and the options before any budget is spent. It raises,
            with the cause and the fix, if the backend cannot work: for want of a licence, say.
    """

    name: str
    _: KW_ONLY
    solve_lp: Callable[[LinearProgram, float, Options], Solution] | None = None
    solve_cone: Callable[[ConeProgram, float, Options], Solution] | None = None
    packages: tuple[str, ...] = ()
    check: Callable[[Kind, Options], None] | None = None


def abilities(backend: Backend) -> list[Kind]:
    """The kinds of program that `backend` says it can solve."""
    kinds: list[Kind] = ["lp", "cone"]
    return [kind for kind in kinds if getattr(backend, f"solve_{kind}")]
