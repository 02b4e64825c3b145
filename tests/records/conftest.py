import tomllib
from pathlib import Path

import pytest

from dvrft.drafts import from_log
from dvrft_core.drafting.experiment import Hints
from dvrft_core.records import Source, read_record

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


@pytest.fixture
def drafted():
    """The records that the draft for a log gives to its nodes, the draft itself, and the notes on it."""

    def drafted(path, **hints):
        text, notes = from_log(Path(path), Path(path).parent, Hints(**hints))
        draft = tomllib.loads(text)
        shared = {k: tuple(x) if isinstance(x, list) else x for k, x in draft["defaults"]["data"].items()}
        shared["file"] = str(path)
        return (
            [read_record(Source(**shared | node["data"])) for node in draft["nodes"].values()],
            draft,
            notes,
        )

    return drafted
