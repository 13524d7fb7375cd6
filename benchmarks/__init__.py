"""Benchmarks of dps4s. Run them with `make bench`, and see docs/benchmarks.md."""
