"""The typed tree of a query, and what builds, measures and renders it."""
