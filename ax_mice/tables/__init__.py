"""Tables as people save them: earlier runs, pools and points in; results out."""

from ax_mice.tables.table import Table, TableSource, read_table
from ax_mice.tables.write import write_table

__all__ = ["Table", "TableSource", "read_table", "write_table"]
