"""Sample-and-Explore (Fang and Yi, SIGMOD 2024), as in the paper's Appendix D."""

from dps4s._data.layout import Layout
from dps4s._options import Options
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms.paper._pmsja import Pmsja
from dps4s.mechanisms.paper._r2t import r2t


def sample_explore(layout: Layout, options: Options) -> Plan:
    """Keep each user independently, with the units whose first owner they are; then R2T or PMSJA.

    With the coins coupled, two samples differ by the one user's units, so the inner guarantee
    holds. It claims no gain, and scales by the public rate, never by the number of users.
    """
    plan = Pmsja(layout, options) if layout.n_groups > 1 and options.delta else r2t(layout, options)
    plan.sample_by = "first_owner"
    plan.assumptions += ("which owner of a unit comes first depends on that unit alone",)
    return plan
