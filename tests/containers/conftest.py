import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest
from containers.engine import (
    BASE_IMAGE,
    BUILD_SECONDS,
    ROOT,
    call,
    copy_checkout,
    docker,
    output_of,
    unique_name,
)
from filelock import FileLock


@pytest.fixture(scope="session")
def engine():
    """One test process at a time has the engine, since projects of one scenario share their subnets."""
    if not output_of("docker", "version", "--format={{.Server.Version}}"):
        pytest.skip("no Docker engine answers")
    with FileLock(Path(tempfile.gettempdir(), "dvrft-test-engine.lock")):
        yield


@pytest.fixture(scope="session")
def base_image(engine, tmp_path_factory):
    """Debian with Python, made without a registry. It stays in the engine for the next run."""
    if output_of("docker", "images", "--quiet", BASE_IMAGE):
        return
    if not shutil.which("debootstrap") or call("id", "-u") != "0":
        pytest.skip(f"making the image {BASE_IMAGE} takes debootstrap, and root")
    tree = tmp_path_factory.mktemp("debian")
    call(
        "debootstrap", "--variant=minbase", "--include=python3-venv", "bookworm", tree, timeout=BUILD_SECONDS
    )
    with subprocess.Popen(["tar", "-cC", tree, "--exclude=*.deb", "."], stdout=subprocess.PIPE) as archive:
        docker("import", "-", BASE_IMAGE, stdin=archive.stdout)
    shutil.rmtree(tree)


@pytest.fixture(scope="session")
def wheels(base_image, tmp_path_factory):
    """The libraries for the base image's Python, in the versions that the local runs use."""
    folder, pip = tmp_path_factory.mktemp("wheels"), (sys.executable, "-m", "pip")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    versions = tmp_path_factory.mktemp("pip") / "versions.txt"
    versions.write_text(call(*pip, "list", "--format=freeze"))
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    for_image = ["--python-version=3.11", "--only-binary=:all:"]
    call(*pip, "download", f"--dest={folder}", f"--constraint={versions}", *for_image, *wanted)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def image(wheels, tmp_path_factory):
    """Built once, for the tests that are not about building. Two stray secrets lie in its context."""
    checkout, name = copy_checkout(tmp_path_factory.mktemp("image") / "checkout", wheels), unique_name()
    for stray in ("dvrft/stray.key", "scenarios/stray.csv"):
        (checkout / stray).write_text("secret")
    options = ("--force-rm", f"--build-arg=BASE_IMAGE={BASE_IMAGE}", f"--tag={name}")
    docker("build", *options, checkout, timeout=BUILD_SECONDS)
    yield name
    docker("rmi", name)
