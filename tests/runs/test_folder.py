"""A result's folder: replaced whole or not at all, and fit to be handed to someone else."""

import errno
import os
import re
import shutil
import tomllib
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from filelock import FileLock
from scipy.signal import lfilter

import dvrft
from dvrft.cli import main
from dvrft.results.folder import staged


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(folder, text, is_new_result=True):
    with staged(folder, is_new_result) as stage:
        (stage / "figures").mkdir()
        for name in ("result.json", "gains.csv", "figures/a.svg", "figures/b.svg"):
            (stage / name).write_text(text)


@pytest.mark.parametrize("is_new_result", [True, False])
@pytest.mark.parametrize("fault", [PermissionError(errno.EACCES, "in use", "a file"), KeyboardInterrupt()])
def test_whichever_move_fails_the_earlier_result_stays_whole(tmp_path, monkeypatch, fault, is_new_result):
    rename, is_interrupt = Path.rename, isinstance(fault, KeyboardInterrupt)
    for failing in count():
        put(folder := tmp_path / str(failing), "old")
        before, moves = contents(folder), count()

        def faulty(source, target, moves=moves, failing=failing):
            if next(moves) == failing:
                raise fault
            return rename(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", faulty)
            try:
                put(folder, "new", is_new_result)
                break
            except (KeyboardInterrupt, dvrft.RunError) as error:
                assert isinstance(error, KeyboardInterrupt) == is_interrupt
                message = str(error)
        if is_new_result and not is_interrupt:
            assert message.endswith(f"The new result is in {folder / 'newer/1'}")
            assert list(contents(folder / "newer/1").values()).count(b"new") == 4
            shutil.rmtree(folder / "newer")
        assert contents(folder) == before
        assert not (folder / "earlier").exists()
    assert failing >= 8
    assert (folder / "figures/b.svg").read_text() == "new"


def test_every_folder_is_as_open_as_the_umask_asks(tmp_path):
    earlier = os.umask(0o027)
    try:
        with staged(tmp_path / "out") as stage:
            assert stage.stat().st_mode & 0o777 == 0o750
        put(tmp_path / "out", "new")
    finally:
        os.umask(earlier)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*") if path.is_dir()} == {0o750}


@pytest.fixture
def private(tmp_path):
    """A scenario with two logs of one name, a gap to warn of, and a file of references."""
    home, random = tmp_path / "top-secret", np.random.default_rng(0)
    for place in ("north-wing", "south-wing"):
        u = random.normal(size=300)
        y = lfilter([0, 1], [1, -0.5], u) + 0.01 * random.normal(size=300)
        y[9] = np.nan
        (home / place).mkdir(parents=True)
        np.savetxt(home / place / "log.csv", np.c_[u, y], delimiter=",", header="u,y", comments="")
    (home / "steps.csv").write_text("a,b\n" + "1,2\n" * 30)
    (home / "plant.toml").write_text(
        f"""
        sample_time = 1
        defaults = {{ T = "0.4/(q-0.6)", data = {{ u = "u", y = "y", gaps = "interpolate" }} }}
        nodes.a.data.file = "north-wing/log.csv"
        nodes.b.data.file = '{home / "south-wing/log.csv"}'
        closed_loop.reference = "steps.csv"
        """
    )
    return home / "plant.toml"


def test_a_shared_result_names_no_folder_and_runs_again_without_the_originals(private, tmp_path):
    result = dvrft.run(private, out=tmp_path / "out")
    shutil.rmtree(private.parent)
    shared = (tmp_path / "out").rename(tmp_path / "shared")
    assert any("log.csv" in warning for warning in result.warnings)
    for name, content in contents(shared).items():
        for folder in (tmp_path.name, "top-secret", "-wing"):
            assert folder.encode() not in bytes(name) + content, name

    stored = dvrft.load(shared)
    assert stored == result
    assert Path(tomllib.loads(stored.scenario.to_toml())["nodes"]["a"]["data"]["file"]).is_absolute()
    again = dvrft.run(shared / "scenario.resolved.toml", out=shared, report=False)
    assert [node.C for node in again.nodes.values()] == [node.C for node in result.nodes.values()]
    np.testing.assert_equal(again.response, result.response)
    assert contents(shared / "scenario.files") == contents(shared / "earlier/1/scenario.files")

    shutil.rmtree(shared / "scenario.files")
    assert dvrft.load(dvrft.load(shared).save(tmp_path / "bare", report=False)) == again


@pytest.mark.parametrize(
    ("file", "pattern", "damage"),
    [
        ("result.json", r'"sample_time": [\d.]+', '"sample_time": NaN'),
        ("result.json", r'"sample_time": [\d.]+', '"sample_time": 1e999'),
        ("result.json", r'"rho": \[', '"rho": [1,'),
        ("result.json", r'"CW": \{\s+"b"', '"CW": {"c"'),
        ("result.json", r'"a": \{', '"c": {'),
        ("response.csv", r"r\[a\]", "ref[a]"),
    ],
)
def test_a_result_whose_parts_do_not_fit_together_is_refused(request, tmp_path, file, pattern, damage):
    shutil.copytree(request.path.with_name("format-1") / "run", tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text(re.sub(pattern, damage, (tmp_path / file).read_text(), count=1))
    with pytest.raises(dvrft.InputError, match="restore"):
        dvrft.load(tmp_path).controller("a")


def test_a_name_that_no_file_can_have_gets_one_sentence(tmp_path):
    with pytest.raises(dvrft.InputError, match="cannot be read"):
        dvrft.load(tmp_path / ("x" * 300))
    done = CliRunner().invoke(main, ["init", "--graph=ring:3", f"--out={tmp_path / ('x' * 300)}"])
    assert re.fullmatch(r"error: .*too long.*\n", done.output)


def test_bytes_that_are_not_text_never_reach_a_result(tmp_path):
    two = dvrft.Scenario.load("paper-two")
    (path := tmp_path / os.fsdecode(b"caf\xe9.toml")).write_text(two.to_toml())
    assert dvrft.Scenario.load(path).name == "caf?"
    with pytest.raises(dvrft.InputError, match=r"description: .*UTF-8"):
        two.changed({"description": path.stem})


def test_a_run_that_overflows_is_kept_up_to_there(tmp_path):
    wild = dvrft.Scenario.load("paper-two").changed({"nodes.a.bounds.C.Kp": 90, "closed_loop.samples": 600})
    stored = dvrft.load(dvrft.run(wild).save(tmp_path, report=False))
    samples = np.array([x for by_node in stored.response.values() for x in by_node.values()])
    assert stored.closed_loop.stable is False
    assert np.isfinite(samples).all()
    assert abs(samples[:, -1]).max() > 1e300


@pytest.mark.parametrize("name", [None, ["full"]])
def test_a_topology_that_is_not_a_name_is_refused(name):
    with pytest.raises(dvrft.InputError, match="there is no topology"):
        dvrft.check("paper-two", topology=name)


def test_a_held_lock_is_named_and_loses_neither_result(tmp_path, monkeypatch):
    monkeypatch.setattr("dvrft.results.folder._LOCK_TIMEOUT", 0.05)
    put(tmp_path, "old")
    with (
        FileLock(tmp_path / ".lock"),
        pytest.raises(dvrft.RunError, match="another run has held it") as error,
    ):
        put(tmp_path, "new")
    assert str(error.value).endswith(f"The new result is in {tmp_path / 'newer/1'}")
    assert [(folder / "result.json").read_text() for folder in (tmp_path, tmp_path / "newer/1")] == [
        "old",
        "new",
    ]
