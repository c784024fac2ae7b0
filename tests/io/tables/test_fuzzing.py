"""Whatever the file, the reader gives the right numbers or a DataError.

For a longer, unseeded run, set GLAMKIT_FUZZ_EXAMPLES.
"""

import contextlib
import io
import os

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from glamkit.core.support.errors import DataError
from glamkit.io.tables import write_csv

EXAMPLES = int(os.environ.get("GLAMKIT_FUZZ_EXAMPLES", 0))
fuzz = settings(
    max_examples=EXAMPLES or 150,
    derandomize=not EXAMPLES,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)

PIECES = [
    *',,;\t |"#\n\n\n\r.-01a\xa0\x0c\x1f\ufeff',
    "1,234",
    "1.5",
    "1e999",
    "NA",
    "TRUE",
    "[m]",
    "sep=;",
    "# ",
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "encoding": st.sampled_from(["utf-8", "utf-16", "shift_jis", "utf-7", "idna"]),
        "delimiter": st.sampled_from([",", ";", "tab", "space"]),
        "decimal": st.sampled_from(".,"),
        "header": st.booleans(),
    },
)
FLOATS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9999, 9999).map(lambda n: n / 1000)


def arrays(width):
    return st.lists(st.lists(FLOATS, min_size=width, max_size=width), min_size=1, max_size=4)


@fuzz
@given(content=st.binary() | st.lists(st.sampled_from(PIECES), min_size=3).map("".join), options=OPTIONS)
def test_only_data_errors_come_out(read, content, options):
    with contextlib.suppress(DataError):
        table = read(content, **options)
        assert table.names
        for name in table.names:
            with contextlib.suppress(DataError):
                numbers = table.numbers([name], drop_bad_rows=True)
                assert np.isfinite(numbers.values).all()
                assert len(numbers.values) == len(numbers.lines) > 0
                table.numbers([name])


@fuzz
@given(data=st.data(), width=st.integers(1, 3), delimiter=st.sampled_from(",;\t "), header=st.booleans())
def test_numbers_are_right_or_refused(read, data, width, delimiter, header):
    array = data.draw(arrays(width))
    mark = "." if delimiter == "," else data.draw(st.sampled_from(".,"))
    rows = [[repr(value).removesuffix(".0").replace(".", mark) for value in row] for row in array]
    text = "".join(delimiter.join(row) + "\n" for row in [list("abc"[:width])] * header + rows)
    with contextlib.suppress(DataError):
        table = read(text)
        assert table.numbers(table.names).values.tolist() == array
    table = read(text, delimiter=delimiter, decimal=mark, header=header)
    assert table.numbers(table.names).values.tolist() == array


NAMES = st.text(st.characters(codec="utf-8", exclude_characters="\0")) | st.lists(
    st.sampled_from([*PIECES, *"='@`"]), max_size=4
).map("".join)


@fuzz
@given(data=st.data(), names=st.lists(NAMES.map(str.strip).filter(bool), min_size=1, max_size=3, unique=True))
def test_what_is_written_is_read_back(read, data, names):
    array, stream = data.draw(arrays(len(names))), io.StringIO()
    write_csv(stream, names, array)
    table = read(stream.getvalue())
    assert (list(table.names), table.numbers(names).values.tolist()) == (names, array)


@fuzz
@given(labels=st.lists(NAMES.map(str.strip).filter(bool), min_size=1, max_size=4), order=st.sampled_from([1, -1]))
def test_labels_that_are_written_are_read_back(read, labels, order):
    stream = io.StringIO()
    write_csv(stream, ["label", "y"][::order], [[label, 0.5][::order] for label in labels])
    columns = read(stream.getvalue()).select(["label", "y"], ["label"]).columns
    assert [column.tolist() for column in columns] == [labels, [0.5] * len(labels)]
