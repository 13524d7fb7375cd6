"""Part of dps4s."""
