"""Sampling, truncation and noise. Nothing here sees SQL."""

from dps4s.mechanisms._api import release
from dps4s.mechanisms._rdp_ss import rdp_ss
from dps4s.mechanisms._release import Release

__all__ = ["Release", "rdp_ss", "release"]
