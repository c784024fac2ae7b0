import pytest

from glamkit.io.tables import read_table


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes through a real file."""
    path = tmp_path_factory.mktemp("tables") / "runs.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read
