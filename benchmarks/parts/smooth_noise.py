"""The noise of RDP-SS against that of the older smooth-sensitivity Gaussian, SS-G."""

from functools import partial

from benchmarks import plotting
from benchmarks.isolation import Figures
from benchmarks.reference import PAPER
from benchmarks.reporting import Report, Row, number, table
from benchmarks.setting import Setting
from dps4s import accounting

_BUDGET = {"epsilon": 1, "delta": 1e-7}


def run(setting: Setting) -> Figures:
    calibrations = {
        "SS-G": lambda dim, bound: accounting.smooth_baseline(dim=dim, **_BUDGET),
        "RDP-SS": partial(accounting.smooth_calibration, method="paper", **_BUDGET),
        "tight RDP-SS": partial(accounting.smooth_calibration, method="tight", **_BUDGET),
    }
    figures: Figures = {}
    for bound, published in PAPER["smooth_noise"].items():
        figures[bound] = {method: [] for method in calibrations}
        for dim, _ in published["SS-G"][: setting.sized(quick=2, full=None)]:
            for method, calibrate in calibrations.items():
                found = calibrate(dim=int(dim), bound=float(bound))
                sigma = found.eta * accounting.smooth_bound(bound=float(bound), gamma=found.gamma)
                figures[bound][method].append([int(dim), sigma])
    return figures


def report(rows: dict[str, Row]) -> Report:
    lines = []
    for bound, curves in rows.items():
        paper = PAPER["smooth_noise"][bound]
        shown = [curves["SS-G"], paper["SS-G"], curves["RDP-SS"], paper["RDP-SS"]]
        for points in zip(*shown, curves["tight RDP-SS"], strict=False):
            lines.append([bound, points[0][0], *(number(sigma) for _, sigma in points)])
    ours, paper = (
        {f"B = {bound}": curves for bound, curves in source.items()}
        for source in (rows, PAPER["smooth_noise"])
    )
    draw = partial(plotting.panels, ours=ours, paper=paper, x="dimensions", y="σ of the noise")
    columns = ["B", "Dimensions", "SS-G", "Paper", "RDP-SS", "Paper", "Tight RDP-SS"]
    return Report(blocks=[table(columns, lines)], plots={"smooth_noise": draw})
