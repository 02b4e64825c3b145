import os
from pathlib import Path

# Before NumPy loads: the matrices are small, and the tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of processes start, and each would otherwise compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
import zygote
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    zygote.use_warm_fork_servers(item.path.parent.name not in ("containers", "faults", "hosts", "plants"))


@pytest.fixture(scope="session")
def cases():
    """The scenarios with known answers, which live beside the repository because of their data."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "cases"
    if not (folder / "data").is_dir():
        pytest.skip("the measured records are not at ../shared/cases")
    return folder
