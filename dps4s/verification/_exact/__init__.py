"""Audits that compute, with no sampling, on databases small enough to list every case."""
