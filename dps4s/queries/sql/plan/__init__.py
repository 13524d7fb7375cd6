"""The groups, the choice of keys and the measures that answer a query."""
