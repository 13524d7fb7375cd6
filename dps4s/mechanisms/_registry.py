"""The mechanisms by name. The audits and the command line take their list from here."""

from collections.abc import Callable

from dps4s._data.layout import Layout
from dps4s._errors import InputError
from dps4s._options import Options
from dps4s.accounting._costs import admit
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms.auto._pilot import auto
from dps4s.mechanisms.paper._global import GlobalSensitivity
from dps4s.mechanisms.paper._pmsja import Pmsja
from dps4s.mechanisms.paper._r2t import r2t
from dps4s.mechanisms.paper._s4s import s4s
from dps4s.mechanisms.paper._sample_explore import sample_explore

MECHANISMS: dict[str, Callable[[Layout, Options], Plan]] = {
    "auto": auto,
    "s4s": s4s,
    "r2t": r2t,
    "pmsja": Pmsja,
    "sample-explore": sample_explore,
    "global": GlobalSensitivity,
}


def plan(layout: Layout, options: Options, rho: float | None = None) -> Plan:
    """Calibrate the chosen mechanism, or refuse. No data is read.

    `rho` is for `auto` alone. It is a part of the zCDP that the options' (ε, δ) allow.
    """
    if not isinstance(options.mechanism, str) or options.mechanism not in MECHANISMS:
        names = ", ".join(MECHANISMS)
        raise InputError(f"unknown mechanism {options.mechanism!r}: choose from {names}")
    if rho is None:
        planned = MECHANISMS[options.mechanism](layout, options)
    else:
        planned = auto(layout, options, Allowance(rho, concentrated=True))
    admit(planned.cost, epsilon=options.epsilon, delta=options.delta)
    return planned
