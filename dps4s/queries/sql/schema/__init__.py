"""The declared tables: the types, ids and ranges of their columns."""
