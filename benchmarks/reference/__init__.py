"""Published figures that ours are compared with. Each file names its source."""

import json
from pathlib import Path

PAPER = json.loads(Path(__file__).with_name("paper.json").read_text())
LP_OPTIMA = json.loads(Path(__file__).with_name("lp_optima.json").read_text())["workloads"]


def paper_point(workload: str, mechanism: str, rate: float = 1) -> tuple[float, float]:
    """The paper's seconds, and its error as a share of the answer."""
    points = PAPER["by_rate"][workload][mechanism]
    return next((seconds, error / 100) for at, seconds, error in points if at == rate)


def paper_error(workload: str) -> float:
    """The error to beat: PMSJA's for groups, and else the least of R2T and DP-S4S at any rate."""
    curves = PAPER["by_rate"][workload]
    points = curves["pmsja"] if "pmsja" in curves else curves["r2t"] + curves["s4s"]
    return min(error for *_, error in points) / 100
