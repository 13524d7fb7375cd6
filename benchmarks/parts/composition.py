"""The price of sampled and composed releases, against dp-accounting and the oracle."""

import statistics

from benchmarks import composition
from benchmarks.isolation import Figures
from benchmarks.reporting import Report, Row, at_least, at_most, milliseconds, number, table, times
from benchmarks.setting import Setting


def run(setting: Setting) -> Figures:
    return composition.run(setting.quick)


def report(figures: Row) -> Report:
    cases = {f"row {i}": row for i, row in enumerate(figures["table"], 1)}
    cases |= {f"case {i}": row for i, row in enumerate(figures["sweep"], 1)}
    huge = {f"{row['count']} with qΔ = {row['mean']:,}": row["seconds"] for row in figures["huge"]}

    def ratios(ours: str, other: str) -> dict[str, float]:
        return {name: row[ours] / row[other] for name, row in cases.items()}

    targets = [
        at_most("ε over dp-accounting's", ratios("ours", "theirs"), 1.01, _finely),
        at_least("ε over the oracle's", ratios("ours", "oracle"), 1, _finely),
        at_most("Time for an ε over dp-accounting's", ratios("our_seconds", "their_seconds"), 1),
        at_most("Time for the ε of sampled releases at Δ = 2^40", huge, 0.2, milliseconds),
    ]
    return Report(targets, [_named(figures["table"]), _swept(figures["sweep"])])


def _finely(ratio: float) -> str:
    return f"{ratio:.4f}".rstrip("0").rstrip(".") + "×"


def _named(rows: list[Row]) -> str:
    columns = ["Δ, q, τ, σ, releases", "The paper's ε", "Ours", "dp-accounting's", "The oracle's"]
    fields = ("max_units", "sample_rate", "tau", "sigma", "count")
    return table(
        [*columns, "Our time", "dp-accounting's"],
        (
            [
                ", ".join(f"{row['records'][0][field]:g}" for field in fields),
                number(row["paper"]),
                *(f"{row[name]:.4f}" for name in ("ours", "theirs", "oracle")),
                *(milliseconds(row[name]) for name in ("our_seconds", "their_seconds")),
            ]
            for row in rows
        ),
    )


def _swept(rows: list[Row]) -> str:
    def summary(chosen: list[Row]) -> list[object]:
        speeds = [row["our_seconds"] / row["their_seconds"] for row in chosen]
        return [
            len(chosen),
            *(_finely(max(r["ours"] / r[name] for r in chosen)) for name in ("theirs", "oracle")),
            times(statistics.median(speeds)),
            times(max(speeds)),
            milliseconds(max(row["our_seconds"] for row in chosen)),
        ]

    sampled = [row for row in rows if any("tau" in record for record in row["records"])]
    kinds = {"with sampled releases": sampled, "without": [r for r in rows if r not in sampled]}
    columns = ["Highest ε over dp-accounting's", "Over the oracle's", "Median ratio of times"]
    return table(
        ["Sweep", "Cases", *columns, "Highest", "Our longest time"],
        ([name, *summary(chosen)] for name, chosen in kinds.items() if chosen),
    )
