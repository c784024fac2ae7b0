"""Tables as people save them, for the command line. Private: any of this may change."""

from glamkit.io.tables.columns import Kind
from glamkit.io.tables.reading import read_table
from glamkit.io.tables.table import BLANK, Numbers, Selection, Table
from glamkit.io.tables.writing import refuse_overwriting, write_csv

__all__ = ["BLANK", "Kind", "Numbers", "Selection", "Table", "read_table", "refuse_overwriting", "write_csv"]
