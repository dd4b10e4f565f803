"""Logs, disturbances and set points, read as people save them; results, written plainly."""

from cosim.tables.reading import Log, read_table
from cosim.tables.table import Table
from cosim.tables.writing import write_table

__all__ = ["Log", "Table", "read_table", "write_table"]
