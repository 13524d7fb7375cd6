"""Sampling, summing and reducing units in SQL, for every engine."""
