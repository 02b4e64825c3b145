"""Driving the real Docker engine, and the two generations of Compose."""

import json
import os
import secrets
import shutil
import subprocess
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from commands import gains

ROOT = Path(__file__).resolve().parents[2]
BASE_IMAGE = "dvrft-test-base:bookworm"
# Only a guard against a hang: a build installs SciPy and Matplotlib, which takes minutes on a slow disk.
BUILD_SECONDS = 900


def call(*command, status=0, timeout=300, with_errors=False, **options):
    words = list(map(str, command))
    try:
        done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)
    except subprocess.TimeoutExpired as late:
        # The exception's own message does not say how far the command had come.
        late.add_note(b"".join(filter(None, (late.stderr, late.stdout))).decode(errors="replace"))
        raise
    assert done.returncode == status, done.stdout + done.stderr
    return (done.stdout + done.stderr if with_errors else done.stdout).strip()


def docker(*arguments, **options):
    return call("docker", *arguments, **options)


def output_of(*command):
    """What the command prints, or None if it is missing or fails."""
    try:
        return call(*command, timeout=30)
    except (AssertionError, OSError, subprocess.TimeoutExpired):
        return None


def find_compose(generation=None):
    """The command of Compose "v1" or "v2", or of either. DVRFT_TEST_COMPOSE can name one off the PATH."""
    for command in (["docker-compose"], ["docker", "compose"], os.getenv("DVRFT_TEST_COMPOSE", "").split()):
        version = command and output_of(*command, "version", "--short")
        if version and generation in (None, "v1" if version.startswith("1.") else "v2"):
            return command
    pytest.skip(f"Compose {generation or 'v1 or v2'} is not installed, nor named by DVRFT_TEST_COMPOSE")


def unique_name():
    return f"dvrft-{secrets.token_hex(3)}"


def copy_checkout(folder, wheels):
    """What a clone would hold, and the wheels for a build with no network."""
    clutter = shutil.ignore_patterns(".git", ".venv", ".*_cache", ".hypothesis", "__pycache__")
    shutil.copytree(ROOT, folder, ignore=clutter)
    for made in ("results", "dist", "wheels"):
        shutil.rmtree(folder / made, ignore_errors=True)
    shutil.copytree(wheels, folder / "wheels")
    return folder


def until(condition, seconds, explain):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.5)


def last_exit(containers, killed_at):
    """Seconds from the kill until the last of these containers exited, by the engine's own account."""
    last = max(datetime.fromisoformat(each["State"]["FinishedAt"]).timestamp() for each in containers)
    print(f"the last container exited {last - killed_at:.1f} s after the kill")
    return last - killed_at


def assert_same_gains(result, local):
    assert list(result["nodes"]) == list(local["nodes"])
    difference = np.abs(np.subtract(gains(result), gains(local))).max()
    print(f"largest difference from the local gains: {difference:.3g}")
    assert difference <= 1e-12


class Project:
    """A Compose project under a name of its own. Leaving the block removes all that it made in the engine."""

    def __init__(self, folder, compose, image=None):
        """Without an image, the project has to build one."""
        self.folder, self.name = folder, unique_name()
        self.image, self._builds = image or self.name, image is None
        self._compose = [*compose, "--project-name", self.name, "--ansi", "never"]
        self._environment = os.environ | {
            "DVRFT_IMAGE": self.image,
            "DVRFT_BASE_IMAGE": BASE_IMAGE,
            "COMPOSE_HTTP_TIMEOUT": "300",
        }

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.compose("down", "--volumes", "--timeout=0")
        if self._builds:
            output_of("docker", "rmi", self.image)

    def compose(self, *arguments, **options):
        return call(*self._compose, *arguments, cwd=self.folder, env=self._environment, **options)

    def build_and_run(self):
        """The manual's command, with the layers built beforehand so that its time limit is the run's own."""
        self.compose("build", timeout=BUILD_SECONDS)
        self.compose("up", "--build")

    def containers(self):
        """What `docker inspect` says of each, by service."""
        ids = docker("ps", "-aq", f"--filter=label=com.docker.compose.project={self.name}").split()
        found = json.loads(docker("inspect", *ids))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def statuses(self):
        """Exit statuses by service, with None for a container that has not exited."""
        states = {service: each["State"] for service, each in self.containers().items()}
        return {name: s["ExitCode"] if s["Status"] == "exited" else None for name, s in states.items()}

    def log(self, *services):
        return self.compose("logs", "--no-color", *services)

    def result(self):
        """Of a run that every container left well."""
        assert set(self.statuses().values()) == {0}, self.log()
        assert "Traceback" not in self.log()
        return json.loads((self.folder / "results/compose/result.json").read_bytes())
