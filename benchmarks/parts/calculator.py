"""How the accountant's time grows with Δ, and its slowest calls over a sweep of the domain."""

from benchmarks import accountant
from benchmarks.isolation import Figures
from benchmarks.reporting import Report, Row, at_most, milliseconds, table, times
from benchmarks.setting import Setting


def run(setting: Setting) -> Figures:
    return accountant.run(setting.quick)


def report(figures: Row) -> Report:
    cases = {f"{row['shape']}, q = {row['sample_rate']}": row for row in figures["amplify_pure"]}
    ratios = {name: row["ratio"] for name, row in cases.items()}
    growth = table(
        ["`amplify_pure`", "Δ = 2^10", "Δ = 2^40", "Ratio"],
        (
            [name, *(milliseconds(row[f"seconds_at_2^{n}"]) for n in (10, 40)), times(ratios[name])]
            for name, row in cases.items()
        ),
    )
    slowest = sorted(figures["slowest_seconds_by_function"].items(), key=lambda pair: -pair[1])
    sweep = table(
        ["Function", f"Its slowest in a sweep of {figures['sweep_calls']:,} calls"],
        ([f"`{name}`", milliseconds(seconds)] for name, seconds in slowest),
    )
    target = at_most("Time of pure amplification at Δ = 2^40 over that at 2^10", ratios, 2)
    return Report([target], [growth, sweep])
