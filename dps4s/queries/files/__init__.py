"""Tables and units from files and data frames, read so that no row can cause an error."""

from dps4s.queries.files._conversion import converted as converted
from dps4s.queries.files._conversion import duckdb_column_type as duckdb_column_type
from dps4s.queries.files._folders import table_files as table_files
from dps4s.queries.files._source import EmbeddedSource as EmbeddedSource
from dps4s.queries.files._source import open_source as open_source
from dps4s.queries.files._unit_files import read_units

__all__ = ["read_units"]
