"""Sampling, truncation and noise. Nothing here sees SQL."""

from dps4s.mechanisms._api import release
from dps4s.mechanisms._release import Release
from dps4s.mechanisms.paper._rdp_ss import rdp_ss

__all__ = ["Release", "rdp_ss", "release"]
