from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).parents[3] / "shared" / "cases" / "data"


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture
def shared():
    if not SHARED_DATA.is_dir():
        pytest.skip("the measured logs are not distributed with the source")
    return lambda name: str(SHARED_DATA / name)
