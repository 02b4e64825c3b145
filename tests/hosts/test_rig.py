"""A user's own plant."""

import shlex
import shutil
import sys
from pathlib import Path

import pytest
from commands import started
from sites import Hosts

import dvrft

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def test_the_tclab_example_by_its_own_instructions(site):
    pytest.importorskip("tclab")
    shutil.copytree(EXAMPLES, site.folder, dirs_exist_ok=True)
    text = (EXAMPLES / "tclab_rig.py").read_text().replace("7400", str(site.port()))
    lines = [line for line in text.splitlines() if line.startswith(("    dvrft ", "    python "))]
    keys, coordinator, *agents, rig = (shlex.split(line)[1:] for line in lines)
    site.start(*keys).ends(0)
    commands = [site.start(*coordinator, "--json", "--no-report"), *(site.start(*each) for each in agents)]
    with started(*rig, cwd=site.folder, command=[sys.executable]) as board:
        _, complaints = board.communicate(timeout=120)
    assert board.returncode == 0, complaints
    loop = commands[0].result()["closed_loop"]
    assert all(command.ends(0) for command in commands)
    assert (loop["stable"], loop["source"]) == (True, "estimated")
    assert loop["mismatch"] < 0.2


class BrokenRig:
    def reset(self):
        pass

    def read(self):
        raise OSError("the sensor is unplugged")


def test_a_failing_rig_ends_the_run_with_its_own_words(site):
    shutil.copy(EXAMPLES / "tclab.toml", site.scenario)
    hosts = Hosts(site, nodes=["left", "right"])
    for role in ("the coordinator", "node left", "node right"):
        hosts.start(role)
    address, key = hosts.address("the coordinator"), hosts.key_file("the plant")
    with pytest.raises(dvrft.RunError, match="unplugged"):
        dvrft.serve_plant(BrokenRig(), coordinator=address, key=key, listen="127.0.0.1:0")
    for command in hosts.commands.values():
        assert "during the experiment, the plant failed with OSError: the sensor" in command.ends(1).error
