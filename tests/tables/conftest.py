import pytest

from jaxscore import read_table


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file with no suffix, and read it."""

    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read
