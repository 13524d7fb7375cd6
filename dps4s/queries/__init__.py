"""From a policy, files and SQL to units. Nothing here adds noise."""

from dps4s.queries.policy._policy import Policy

__all__ = ["Policy"]
