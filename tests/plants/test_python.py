"""A plant written in Python: its numbers, and how its faults end a run."""

import inspect
import json
import os
import signal
import threading
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from commands import gains
from plants.lags import EXTERNAL, MODEL, Lags, external
from sites import Hosts, until

import dvrft
from agents.rigs.process import RigProcess
from dvrft.deploy.own_plant import carried
from dvrft.plants import fingerprint, rig_source
from dvrft.scenario import spec_of
from dvrft.studies.journal import Journal
from dvrft_core.loop.disturbances import Disturbances
from dvrft_core.randomness import Seeds
from protocol.messages import Drive

# Its sibling has the name of one of dvrft's packages.
FILE = """import ctypes, os, signal, subprocess, sys, time
from protocol import Lags
print("hello")  # import

class Plant(Lags):
    def __init__(self):
        self.resets = 0  # create

    def reset(self):
        super().reset()
        self.resets += 1
        os.write(1, b"from C")  # reset

    def read(self):  # reading
        y = super().read()
        if self.resets == 2 and self.a:
            pass  # read
        return y

    def write(self, u):
        super().write(u)
        if self.resets == 2:
            pass  # write

    def close(self):
        open("closed", "w").close()

if __name__ == "__main__":
    sys.exit("not for dvrft")
"""


def install(site, place=None, code=None):
    """Put the code on the line that is marked with the place."""
    lines = FILE.splitlines()
    for k, line in enumerate(lines):
        if line.endswith(f"# {place}"):
            lines[k] = line[: -len(line.lstrip())] + code
    (site.folder / "my rig").mkdir()
    (site.folder / "my rig/rig.py").write_text("\n".join(lines))
    (site.folder / "my rig/protocol.py").write_text(inspect.getsource(Lags))
    site.scenario.write_text(EXTERNAL)
    return "--plant=my rig/rig.py:Plant"


def line_of(place):
    return next(k for k, line in enumerate(FILE.splitlines(), 1) if line.endswith(f"# {place}"))


def experiment(run=0):
    settings = spec_of(external()).rig_settings(1.0)
    return Drive(("a", "b"), 2, None, Disturbances("experiment", 0), Seeds(0, run), True, False, rig=settings)


def test_a_file_that_prints_gives_the_ideal_gains_locally_and_by_hand(site):
    plant = install(site)
    command = site.run(plant)
    result = command.result()
    assert gains(result) == pytest.approx([0.4, 0.2, -0.2, 0.8, 0.24, -0.3], abs=1e-6)
    assert result["closed_loop"]["mismatch"] < 1e-6
    assert "hello" in command.stderr and "from C" in command.stderr
    assert (site.folder / "closed").exists() and site.is_clean()

    hosts = Hosts(site)
    hosts.start("the plant", plant)
    assert gains(hosts.start_all().result()) == gains(result)


@pytest.mark.parametrize(
    ("place", "code", "words"),
    [
        ("import", "import no_such_module", "loading raised ModuleNotFoundError"),
        ("import", "def broken(:", "loading raised SyntaxError"),
        ("create", "sys.exit('no licence')", "creating it raised SystemExit: no licence"),
        ("reset", "input()", "reset() raised EOFError"),
        ("read", "y['b'] = float('nan')", "at sample 1: read() gave nan for node 'b'"),
        ("read", "y['b'] = 1e200", "so the plant has diverged"),
        ("read", "y = {'a': 0, 'B': 0}", "no reading for node 'b'; it gave 'a', 'B'"),
        ("read", "y = [0, 0]", "returned a list"),
        ("write", "import json; json.loads('')", "at sample 0: write() raised JSONDecodeError: Expecting"),
        ("read", "import numpy; y['b'] = numpy.ma.masked", "read() gave -- for node 'b'"),
        ("write", "import numpy; numpy.random.normal(0, -1)", "raised ValueError: scale < 0"),
        ("write", "import dataclasses as d; d.make_dataclass('F', 'x', frozen=True)(0).x = 1", "Frozen"),
        ("write", "os.abort()", "killed by signal 6"),
    ],
)
def test_a_fault_is_told_with_the_users_file_and_line(site, monkeypatch, place, code, words):
    monkeypatch.chdir(site.folder)
    rig = RigProcess(rig_source(install(site, place, code).removeprefix("--plant=")))
    with pytest.raises(dvrft.RunError) as failure, closing(rig):
        rig.prepare(experiment())
        rig.reset(), rig.reset(), rig.write({"a": 1, "b": 1}), rig.read()
    # A reading is blamed on the method, which has returned by then.
    assert f"rig.py, line {line_of('reading' if place == 'read' else place)}" in str(failure.value)
    assert words in str(failure.value)
    assert (site.folder / "closed").exists() == (place not in ("import", "create") and "abort" not in code)


def test_numpys_draws_depend_on_the_run_and_not_on_the_process(tmp_path):
    class Uncertain(Lags):
        def __init__(self):
            self.gain = np.random.normal()

        def read(self):
            return {"a": self.gain, "b": 0}

    def readings(plant, runs):
        with closing(RigProcess(rig_source(plant))) as rig:
            return [rig.prepare(experiment(run)) or rig.read() for run in runs]

    first, second, first_again = readings(Uncertain, [0, 1, 0])
    assert first == first_again != second
    code = "\nimport numpy\nGAIN = numpy.random.normal()\nLags.a = Lags.b = GAIN"
    (tmp_path / "rig.py").write_text(inspect.getsource(Lags) + code)
    assert readings(f"{tmp_path}/rig.py:Lags", [1]) == readings(f"{tmp_path}/rig.py:Lags", [1])


def test_a_slow_signal_handler_cannot_make_the_wait_for_a_hung_plant_endless():
    """The watchdog's handler runs within that wait, and on a busy machine it can be slow."""

    class Hung(Lags):
        def read(self):
            time.sleep(99)

    def handler(*_):
        assert time.monotonic() < deadline, "it is still waiting"
        time.sleep(0.25)

    with closing(RigProcess(rig_source(Hung))) as rig:
        rig.prepare(experiment())
        rig._settings, deadline = replace(rig._settings, timeout=1), time.monotonic() + 20
        earlier = signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, 0.05, 0.35)
        try:
            with pytest.raises(dvrft.RunError, match="did not return within 1 s"):
                rig.read()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, earlier)


def test_a_hang_ends_the_run_leaves_no_process_and_keeps_the_gains(site):
    # It sleeps in C, holding the interpreter's lock, and has a process of its own.
    code = "subprocess.Popen(['sleep', '999']); [ctypes.PyDLL(None).sleep(9) for _ in range(99)]"
    error = site.run(install(site, "write", code), "--set=plant_timeout=3").ends(1).error
    assert f"rig.py, line {line_of('write')}, at sample 0: write() did not return within 3 s" in error
    until(site.is_clean, 2)
    assert gains(site.saved())[0] == pytest.approx(0.4)


def test_a_busy_rig_is_closed_when_the_coordinator_is_killed(site):
    command = site.run(install(site, "reset", "print('busy'); time.sleep(1000)"))
    until(lambda: "busy" in command.stderr)
    command.process.kill()
    until(site.is_clean, 10)
    assert (site.folder / "closed").exists()


def test_an_object_fails_with_the_file_and_line_that_defined_it():
    class Local(Lags):
        def write(self, u):
            raise OSError("no reply")

    line = Local.write.__code__.co_firstlineno + 1
    with pytest.raises(dvrft.RunError, match=rf"test_python.py, line {line}, at sample 0: .* no reply"):
        dvrft.tune(external(), plant=Local)


def test_compare_scores_an_object_as_it_does_the_same_model(tmp_path):
    caller = os.getpid()

    class Local(Lags):
        def reset(self):
            assert os.getpid() != caller
            super().reset()

    # The limits are never reached. They have the model's topologies scored by their runs too.
    scenario = external(
        experiment__noise_std=0.05, defaults__limits=[-99, 99], topologies__lossy={"loss": 0.3}
    )
    own = dvrft.compare(scenario, runs=2, plant=Local(), out=tmp_path, report=False)
    known = dvrft.compare(scenario.changed(MODEL | {"tuning.offset": "auto"}), runs=2)
    assert (own.ranked_by, own.source) == ("mismatch", "estimated")
    for name, runs in own.topologies.items():
        assert runs.mismatch[0] != runs.mismatch[1]
        assert runs.mismatch == pytest.approx(known.topologies[name].mismatch, abs=0.02)
    assert json.loads((tmp_path / "result.json").read_text())["by_response"]


def test_compare_does_not_close_an_unstable_loop_on_the_plant():
    class Fragile(Lags):
        def read(self):
            assert abs(self.a) < 50
            return super().read()

    result = dvrft.compare(external(nodes__a__bounds={"C": {"Kp": 5}}), runs=1, plant=Fragile)
    assert [(runs.unstable_runs, runs.mismatch) for runs in result.topologies.values()] == [(1, [None])] * 2
    assert any("not closed" in warning for warning in result.warnings)


def test_search_and_margins_judge_on_the_record_that_the_plant_gave():
    found, known = dvrft.search(external(), plant=Lags), dvrft.search(external().changed(MODEL))
    assert found.source == "estimated"
    assert [row.h2 for row in found.front] == pytest.approx([row.h2 for row in known.front], abs=0.02)
    margins = dvrft.margins(external(), plant=lambda: Lags(), up_to=2)
    assert (margins.source, margins.stable) == ("estimated", True)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (None, "no plant is given; add --plant"),
        ("rig.py", "write FILE.py:NAME"),
        ("absent.py:Rig", "absent.py: there is no such file"),
        (3, "is not a plant"),
        (type("Locked", (Lags,), {"lock": threading.Lock()})(), "cannot be copied"),
        (lambda gain: Lags(), "required argument: 'gain'; give that a default"),
        (dict, "has no method reset or read or write"),
        (f"{Path(__file__).with_name('lags.py')}:Lag", "has no 'Lag'; it defines external, Lags"),
    ],
)
def test_a_wrong_plant_is_refused(plant, words):
    with pytest.raises(dvrft.InputError, match=words):
        dvrft.tune(external(), plant=plant)


def test_a_scenario_with_a_model_takes_no_plant():
    with pytest.raises(dvrft.InputError, match="set external_plant = true and remove G"):
        dvrft.run("paper-two", plant=Lags)


def test_a_study_resumes_only_on_the_same_plant(tmp_path):
    def notebook(gain):
        class Plant(Lags):
            gains = np.full(2, gain)

        return fingerprint(rig_source(Plant))

    assert notebook(1.0) == notebook(1.0) != notebook(2.0)
    (tmp_path / "rig.py").write_text("import parts.pump")
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/pump.py").write_text("open('curve.csv')")
    found = set()
    for curve in ("1", "2", "1"):
        (tmp_path / "curve.csv").write_text(curve)
        found.add(fingerprint(rig_source(f"{tmp_path}/rig.py:Plant")))
    assert len(found) == 2


def test_a_study_names_the_file_that_stops_it_from_resuming(tmp_path, caplog):
    def journal():
        caplog.clear()
        return Journal(tmp_path / "out", [spec_of(external())], ["full"], rig_source(f"{rig}:Plant"))

    rig, log, curve, elsewhere = (tmp_path / name for name in ("my/rig.py", "my/log", "my/curve", "log"))
    rig.parent.mkdir()
    rig.write_text(f"open('curve'), open('log', 'a'), open({str(elsewhere)!r}, 'a')")
    curve.write_text("1")
    journal().add("/0", {})
    log.touch()
    assert not journal().entries and "have changed: log (new). To resume" in caplog.text
    log.rename(elsewhere)
    assert journal().entries == {"/0": {}} and not caplog.text
    curve.write_text("2")
    assert not journal().entries and "have changed: curve. To resume" in caplog.text


@pytest.mark.parametrize(
    ("first_line", "encoding", "fault"),
    [
        ("", "utf-8-sig", None),
        ("# coding: cp1252", "cp1252", None),
        ("", "cp1252", "rig.py, line 3: "),
        ("", "utf-16", "rig.py: "),
        ("def broken(:", "utf-8", "rig.py, line 1: "),
    ],
)
def test_a_container_gets_a_files_imports_or_says_why_not(tmp_path, first_line, encoding, fault):
    (tmp_path / "rig.py").write_text(f"{first_line}\nimport pump\nUNIT = '°C'", encoding)
    (tmp_path / "pump.py").touch()
    (tmp_path / "requirements.txt").touch()
    plant = carried(rig_source(f"{tmp_path}/rig.py:Plant"))
    assert ("pump.py" in plant.files) == (fault is None)
    assert [fault in warning for warning in plant.warnings] == ([True] if fault else [])


class Unplugged:
    """Its output is noise, whatever the input. With `leak`, it runs away from the second reset on."""

    leak, resets = 0.0, 0

    def reset(self):
        self.resets += 1
        self.y, self.random = 0.0, np.random.default_rng(0)

    def read(self):
        return {"a": self.y + 0.01 * self.random.normal()}

    def write(self, u):
        self.y += self.leak * (self.resets > 1)
        with self.log.open("a") as file:
            print(u["a"], file=file)


def on_unplugged(tmp_path, leak=0.0, **node):
    plant = Unplugged()
    plant.leak, plant.log = leak, tmp_path / "u.txt"
    node = {"T": "0.4/(q-0.6)", "step": 1.0, "bounds": {"C": {"Kp": 50, "Ki": 10}}, **node}
    keys = {"experiment": {"samples": 200, "input": "prbs"}, "closed_loop": {"samples": 60}}
    result = dvrft.run(dvrft.Scenario(external_plant=True, nodes={"a": node}, **keys), plant=plant)
    return result, *np.split(np.loadtxt(plant.log), [200])


def test_a_loop_that_cannot_be_judged_keeps_to_the_experiments_inputs(tmp_path, caplog):
    result, experiment, loop = on_unplugged(tmp_path)
    assert (result.closed_loop.stable, len(loop), loop.max()) == (None, 60, experiment.max())
    assert loop.min() >= experiment.min()
    assert "keeps to the experiment's range" in caplog.text
    assert any("keeps to the experiment's range" in text for text in result.warnings)


def test_the_users_own_limits_stand_where_the_loop_cannot_be_judged(tmp_path):
    assert on_unplugged(tmp_path, limits=[-3, 3])[2].max() == 3


def test_a_loop_that_cannot_be_judged_is_opened_when_its_output_runs_away(tmp_path):
    result, _, loop = on_unplugged(tmp_path, leak=0.7)
    assert (len(loop), loop[-1]) == (9, 0)  # y passes five set points in eight steps.
    assert result.closed_loop.is_unstable
    assert result.response["u"]["a"] == pytest.approx(loop)
