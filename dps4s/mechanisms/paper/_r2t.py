"""R2T (Dong, Fang, Yi, Tao and Machanavajjhala, SIGMOD 2022)."""

from dps4s._data.layout import Layout
from dps4s._options import Options
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms.paper._race import Race


def r2t(layout: Layout, options: Options) -> Plan:
    """A race with Laplace noise and an even split of ε over the rungs.

    It is ε-DP with no assumption: `max_units` only says where the ladder ends.
    """
    return Race(layout, options, family="laplace", gain=False)
