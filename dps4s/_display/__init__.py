"""Showing text, noisy numbers and progress."""
