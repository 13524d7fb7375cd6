"""Checks SQL, and rewrites it as queries for units. Adds no noise."""
