"""One file for each part. `run(setting)` measures, and `report(figures)` reads what it saved."""

import importlib
from types import ModuleType

_NAMES = (
    "accuracy",
    "everyday",
    "peer_averages",
    "goals",
    "extremes",
    "speed",
    "reduction",
    "peers",
    "scaling",
    "engines",
    "hard_cases",
    "startup",
    "calculator",
    "composition",
    "optima",
    "paper_scalars",
    "paper_groups",
    "cone_cost",
    "error_by_time",
    "error_by_parameter",
    "smooth_noise",
    "sampling",
)

PARTS: dict[str, ModuleType] = {
    name: importlib.import_module(f"{__name__}.{name}") for name in _NAMES
}

WITHOUT_REAL_DATA = (
    "peers",
    "engines",
    "hard_cases",
    "startup",
    "calculator",
    "composition",
    "smooth_noise",
)
