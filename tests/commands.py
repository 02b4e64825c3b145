"""Running the real command, in processes of its own."""

import json
import subprocess
import sys
from contextlib import contextmanager

import psutil
import zygote

DVRFT = [sys.executable, "-m", "dvrft"]


def dvrft(*arguments, cwd, status=0, **options):
    """Forked, which saves the imports. With `options` for `subprocess.run`, it starts afresh."""
    arguments = list(map(str, arguments))
    if options:
        done = subprocess.run(
            [*DVRFT, *arguments], cwd=cwd, capture_output=True, text=True, timeout=150, **options
        )
    else:
        done = zygote.run(arguments, cwd, timeout=150)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def result_of(*arguments, cwd, status=0, **options):
    return json.loads(dvrft(*arguments, "--json", "--no-report", cwd=cwd, status=status, **options).stdout)


def sets(**changes):
    """--set options; two underscores stand for a dot."""
    return [f"--set={key.replace('__', '.')}={value}" for key, value in changes.items()]


def gains(result):
    return [
        rho
        for node in result["nodes"].values()
        for term in (node["C"], *node["CW"].values(), *node["CQ"].values())
        for rho in term["rho"]
    ]


@contextmanager
def started(*arguments, cwd, command=DVRFT, **options):
    """The command, running. Whatever a failed test leaves of it is killed."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([*command, *map(str, arguments)], cwd=cwd, **pipes, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*process.children(recursive=True), process]:
                    each.kill()


def wait_for(process, step):
    for line in process.stderr:
        if line.startswith(step):
            return
    raise AssertionError(f"the run ended before {step!r}")


def family(process):
    """The run's processes by the name that each gives itself, such as "node a"."""
    return {child.name(): child for child in process.children(recursive=True)}


def survivors(processes, seconds):
    _, alive = psutil.wait_procs(processes, timeout=0)
    for _ in range(int(seconds * 10)):
        if not (alive := [process for process in alive if _lives(process)]):
            break
        psutil.wait_procs(alive, timeout=0.1)
    return alive


def _lives(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
