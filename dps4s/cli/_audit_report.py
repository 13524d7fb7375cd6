"""Printing and drawing the findings of an audit."""

import math
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from dps4s.cli._output import Format, note, print_json, print_rows
from dps4s.verification._findings import Finding, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["subject", "check", "method", "claimed", "found", "verdict", "setting"]


def print_report(report: Report, form: Format) -> None:
    """A table has the worst setting of each check. JSON and CSV have every setting."""
    worst = _worst_of_each(report.findings)
    if form is Format.TABLE:
        print_rows(_COLUMNS, [_row(f, f"{f.claimed:.5g}", f"{f.found:.5g}") for f in worst], form)
        for finding in worst:
            if not finding.passed:
                print(f"\n{finding}")
    else:
        columns = [*_COLUMNS, "detail", "counterexample"]
        rows = [
            [*_row(f, f.claimed, f.found), f.detail, f.counterexample and repr(f.counterexample)]
            for f in report.findings
        ]
        if form is Format.JSON:
            print_json({"columns": columns, "rows": rows, "passed": report.passed})
        else:
            print_rows(columns, rows, form)
    count = len(report.findings)
    if report.passed:
        note(f"passed: no violation in {count} checks")
    else:
        note(f"failed: {len(report.violations)} of {count} checks found a violation")


def _worst_of_each(findings: Iterable[Finding]) -> list[Finding]:
    alike: dict[tuple[str, ...], list[Finding]] = {}
    for finding in findings:
        alike.setdefault((finding.subject, finding.check, finding.method), []).append(finding)
    return [Report(tuple(same)).worst for same in alike.values()]


def _row(finding: Finding, claimed: object, found: object) -> list[object]:
    verdict = "ok" if finding.passed else "VIOLATION"
    return [
        finding.subject,
        finding.check,
        finding.method,
        claimed,
        found,
        verdict,
        finding.setting,
    ]


def draw(report: Report, figure: "Figure", mechanism: str | None) -> None:
    """The two distributions and their log-ratio: of a violation, or else of the nearest miss."""
    finding = max(
        (finding for finding in report.findings if finding._curves),
        key=lambda f: (not f.passed, f.subject == mechanism, f.pair is not None, f.closeness),
    )
    curves = finding._curves
    assert curves is not None
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    above.step(curves.outputs, curves.with_user, where="mid", label="with the user")
    above.step(curves.outputs, curves.without_user, where="mid", label="without")
    title = f"{finding.subject} ({finding.setting})\n{finding.method} {finding.check}: "
    title += f"claimed {finding.claimed:.4g}, found {finding.found:.4g}"
    above.set(title="\n".join(textwrap.fill(line, 70) for line in title.splitlines()))
    above.set(ylabel="chance")
    above.legend()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.log(curves.with_user) - np.log(curves.without_user)
    below.plot(curves.outputs, ratio, color="black", marker=".", markersize=3)
    if math.isfinite(finding.claimed):
        below.axhline(finding.claimed, color="red", linestyle="--", label="± the claim")
        below.axhline(-finding.claimed, color="red", linestyle="--")
        below.legend()
    below.set(xlabel=curves.label, ylabel="log-ratio")
