"""Tables and units from files and data frames, read so that no row can cause an error."""

from dps4s.queries.files._unit_files import read_units

__all__ = ["read_units"]
