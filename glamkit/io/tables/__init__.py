"""Tables as people save them, for the command line. Private: any of this may change."""

from glamkit.io.tables.reading import read_table
from glamkit.io.tables.table import Numbers, Table
from glamkit.io.tables.writing import refuse_overwriting, write_csv

__all__ = ["Numbers", "Table", "read_table", "refuse_overwriting", "write_csv"]
