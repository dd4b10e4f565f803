"""Logs, disturbances and set points, read as people save them; results, written plainly."""

from cosim.tables.reading import read_table
from cosim.tables.table import Table
from cosim.tables.writing import write_table

__all__ = ["Table", "read_table", "write_table"]
