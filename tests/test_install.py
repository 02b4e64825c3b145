"""dvrft as users install it, run from another folder."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def call(*command, cwd):
    return subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_needs_no_checkout(tmp_path, source):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a Git checkout")
    pip, home = [sys.executable, "-m", "pip"], tmp_path / "home"
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "--no-build-isolation", ROOT, cwd=tmp_path)
        [package] = tmp_path.glob("*.whl")
    venv.create(home)
    # A plain path lends the libraries, but not the checkout that their .pth files point to.
    [site] = home.glob("lib/python*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    options = ["--no-deps", "--no-build-isolation", "--ignore-installed"]
    call(home / "bin/python", "-m", "pip", "install", *options, package, cwd=tmp_path)

    assert call(home / "bin/python", "-c", "import dvrft; print(dvrft.__file__)", cwd=tmp_path).startswith(
        str(site)
    )
    assert "The closed loop is stable" in call(home / "bin/dvrft", "run", "paper-nine", cwd=tmp_path)
    assert (tmp_path / "results/paper-nine-full/report.html").exists()
    log = call(home / "bin/dvrft", "scenarios", "oven.csv", cwd=tmp_path)
    assert log == (ROOT / "examples/oven.csv").read_text()
    call(home / "bin/dvrft", "compose", "paper-nine", "--out", "project", cwd=tmp_path)
    assert "node-9:" in (tmp_path / "project/docker-compose.yml").read_text()
    assert all((site / "dvrft" / name).exists() for name in ("py.typed", "scenario.schema.json"))
