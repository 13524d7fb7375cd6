"""A lower bound on ε from two sets of outputs.

The event that best tells them apart is chosen on one part of the runs, and priced on the rest with
Clopper-Pearson intervals. So the bound holds at its confidence however many events were tried.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv

from dps4s._data.sample import Floats
from dps4s.verification._findings import Curves, Finding

CONFIDENCE = 1 - 1e-7

_CHOOSING_SHARE = 1 / 4
_MOST_ATOMS = 6
_TAIL_LEVELS = np.geomspace(1e-4, 0.05, 10)
_LEVELS = np.concatenate([_TAIL_LEVELS, np.linspace(0.075, 0.925, 35), 1 - _TAIL_LEVELS])


@dataclass(frozen=True)
class _Event:
    """`column` lies on one side of `limit`, or is `limit`; perhaps only where another is `atom`."""

    column: int
    relation: str
    limit: float
    given: tuple[int, float] | None = None

    def holds(self, outputs: Floats) -> NDArray[np.bool_]:
        compare = {"≥": np.greater_equal, "≤": np.less_equal, "=": np.equal}[self.relation]
        holds: NDArray[np.bool_] = compare(outputs[:, self.column], self.limit)
        return holds & (outputs[:, self.given[0]] == self.given[1]) if self.given else holds

    def describe(self, names: Sequence[str]) -> str:
        given = f" and {names[self.given[0]]} = {self.given[1]:.6g}" if self.given else ""
        return f"{names[self.column]} {self.relation} {self.limit:.6g}{given}"


def distinguish(
    with_user: Floats,
    without_user: Floats,
    names: Sequence[str],
    *,
    epsilon: float,
    delta: float,
    confidence: float = CONFIDENCE,
) -> Finding:
    """Each array has a row for each independent run, and a column for each of the `names`."""
    cut = int(len(with_user) * _CHOOSING_SHARE)
    choosing, testing = (with_user[:cut], without_user[:cut]), (with_user[cut:], without_user[cut:])
    events = list(_events(np.concatenate(choosing)))
    counts = np.array([[event.holds(side).sum() for event in events] for side in choosing])
    # Choose as if the counts had come from the longer test, at a caution that allows for luck.
    promise = _lower_bound(counts, counts[::-1], cut, delta, max(1 - confidence, 1e-4))
    side, best = np.unravel_index(promise.argmax(), promise.shape)

    event, runs = events[best], len(testing[0])
    hits = [int(event.holds(outputs).sum()) for outputs in testing]
    found = _lower_bound(hits[side], hits[1 - side], runs, delta, 1 - confidence)
    detail = (
        f"{event.describe(names)} in {hits[0]:,} of {runs:,} runs with the user and {hits[1]:,} "
        f"without; the bound holds at a confidence of {confidence:.10g}"
    )
    return Finding(
        check="ε",
        claimed=epsilon,
        found=max(0.0, float(found)),
        method="statistical",
        detail=detail,
        _curves=_histograms(names[event.column], *(side[:, event.column] for side in testing)),
    )


def _events(outputs: Floats) -> Iterator[_Event]:
    """Thresholds on every column; values that recur; and thresholds where one of those holds."""
    atoms = []
    for column, values in enumerate(outputs.T):
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        for place in np.argsort(-counts, kind="stable")[:_MOST_ATOMS]:
            yield _Event(column, "=", distinct[place])
            if len(outputs) / 20 < counts[place] < len(outputs):
                atoms.append((column, distinct[place]))
    for given in [None, *atoms[:_MOST_ATOMS]]:
        chosen = outputs[outputs[:, given[0]] == given[1]] if given else outputs
        for column, values in enumerate(chosen.T):
            if len(values := np.sort(values[~np.isnan(values)])):
                for limit in np.unique(values[(_LEVELS * len(values)).astype(int)]):
                    yield from (_Event(column, relation, limit, given) for relation in "≥≤")


def _lower_bound(
    hits: ArrayLike, rivals: ArrayLike, runs: int, delta: float, risk: float
) -> Floats:
    """`ln((p - δ) / q)`, with `p` as low and `q` as high as the counts allow."""

    def least(count: Floats) -> Floats:
        return np.where(count > 0, betaincinv(np.maximum(count, 1), runs - count + 1, risk / 2), 0)

    low, high = least(np.asarray(hits)), 1 - least(runs - np.asarray(rivals))
    return np.asarray(np.log(np.maximum(low - delta, 1e-300) / high))


def _histograms(name: str, first: Floats, second: Floats) -> Curves | None:
    pooled = np.concatenate([first, second])
    if not len(pooled := pooled[np.isfinite(pooled)]):
        return None
    low, high = np.quantile(pooled, [0.005, 0.995])
    edges = np.histogram_bin_edges(pooled, min(60, round(len(pooled) ** 0.4)), (low, high))
    chances = (np.histogram(side, edges)[0] / len(side) for side in (first, second))
    return Curves(name, (edges[1:] + edges[:-1]) / 2, *chances)
