"""The files that commands write: checked before the work, and replaced whole after it."""

import argparse
import codecs
import os
import sys
from collections.abc import Sequence
from typing import Any

from glamkit.cli import console
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, require
from glamkit.io.access import check_writable, replacing
from glamkit.io.tables import refuse_overwriting, write_csv

STANDARD = "-"
_WORKBOOKS = ("xlsx", "xlsm", "xls", "ods")


def add_csv_argument(parser: argparse.ArgumentParser) -> None:
    """The flag that names a CSV output."""
    parser.add_argument("-o", "--output", default=STANDARD, metavar="CSV", help="write here, not to standard output")


def check_output(path: str, input_paths: Sequence[str] = ()) -> None:
    """Refuse an output that is one of the inputs or cannot be written."""
    refuse_overwriting("/dev/stdout" if path == STANDARD else path, input_paths)
    if path != STANDARD:
        check_writable(path)


def check_csv_output(path: str, input_paths: Sequence[str] = ()) -> None:
    """Also refuse a workbook's name: a spreadsheet would call CSV under that name corrupt."""
    check_output(path, input_paths)
    if _format(path) in _WORKBOOKS:
        raise DataError(f"The output is CSV, but {path} names a workbook. End the name in .csv.")


def write_table(path: str, names: Sequence[str], values: Array) -> None:
    """CSV in UTF-8, whatever the locale. Only a terminal gets its own encoding."""
    writer: Any = codecs.getwriter("utf-8")
    if path != STANDARD:
        with replacing(path) as stream:
            write_csv(writer(stream, "backslashreplace"), names, values)
    elif sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        write_csv(sys.stdout, names, values)
    else:
        write_csv(writer(sys.stdout.buffer, "backslashreplace"), names, values)


def new_figure(path: str, input_paths: Sequence[str] = ()) -> Any:
    """An empty figure for two plots side by side, once it is clear that it can be saved. It needs no display."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(11, 4.2), layout="constrained")
    if _format(path) not in figure.canvas.get_supported_filetypes().keys() - {"pgf"}:  # pgf needs TeX
        raise DataError(f"The name of a figure must end in its format, such as .png, .pdf or .svg, but got {path}.")
    check_output(path, input_paths)
    return figure


def save_figure(figure: Any, path: str) -> None:
    """Write a figure, and say where."""
    with replacing(path) as stream:
        figure.savefig(stream, format=_format(path), dpi=130)
    console.note(f"Saved a figure as {os.path.abspath(path)}")


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()
