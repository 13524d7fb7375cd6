"""Every aggregate function that a query may call, by its syntax."""

from dps4s.queries.sql.aggregates import _count, _extremes, _mean, _sum, _variance
from dps4s.queries.sql.aggregates._entry import AggregateFunction

AGGREGATES: dict[object, AggregateFunction] = {
    syntax: entry
    for file in (_count, _sum, _mean, _variance, _extremes)
    for entry in vars(file).values()
    if isinstance(entry, AggregateFunction)
    for syntax in entry.syntax
}
