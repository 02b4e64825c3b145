"""A folder in which a test runs dvrft, locally or role by role, and which leaves no process behind."""

import json
import shutil
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from itertools import count
from pathlib import Path

import holds
import psutil
import pytest
import zygote
from proxy import Proxy

from protocol.keys import generate_keys, slug

PROMISE = 10.0
"""Seconds within which a fault ends a run."""

PAIR = """
format = 1
seed = 1
[defaults]
T = "0.4/(q-0.6)"
[nodes.a]
G = "1/(q-0.5)"
W = { b = "0.2/(q-0.5)" }
[nodes.b]
G = "0.5/(q-0.7)"
W = { a = "0.15/(q-0.7)" }
[experiment]
samples = 100
noise_std = 0.05
[tuning]
method = "ls"
[closed_loop]
samples = 40
"""


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value


def side_by_side(check, cases):
    """These checks mostly wait, so they overlap. Each gets a site of its own."""

    def run(case):
        with Site() as site:
            try:
                check(site, case)
            except AssertionError as error:
                error.add_note(f"in the case {case}")
                raise

    with ThreadPoolExecutor(len(cases)) as pool:
        list(pool.map(run, cases))


def without_processes(result):
    """With no node's pid or host. Only `run` and `tune` record them."""
    if not isinstance(result.get("nodes"), dict):
        return result
    return result | {"nodes": {i: node | {"pid": 0, "host": ""} for i, node in result["nodes"].items()}}


def numbers(result):
    """All of a result that no way of running it may change."""
    return without_processes(result)["nodes"], result["links"], result["closed_loop"]


class Command:
    def __init__(self, stem, pid):
        self._stem, self.pid = stem, pid

    @property
    def process(self):
        return psutil.Process(self.pid)

    @property
    def has_ended(self):
        return self._file("status").exists()

    @property
    def status(self):
        return int(self._file("status").read_text())

    @property
    def stderr(self):
        return self._file("err").read_text() if self._file("err").exists() else ""

    @property
    def error(self):
        """The one complaint."""
        (line,) = (line for line in self.stderr.splitlines() if line.startswith("error: "))
        return line

    def ends(self, status):
        until(lambda: self.has_ended)
        assert self.status == status, self.stderr
        assert "Traceback" not in self.stderr
        return self

    def result(self, status=0):
        return json.loads(self.ends(status)._file("out").read_text())

    def _file(self, suffix):
        return Path(f"{self._stem}.{suffix}")


class Site(ExitStack):
    def __init__(self):
        super().__init__()
        # Not pytest's folder, which is too deep for socket files.
        self.folder = Path(tempfile.mkdtemp(prefix="site-"))
        self.temporary, self.out = self.folder / "tmp", self.folder / "out"
        self.temporary.mkdir()
        self.scenario = self.folder / "pair.toml"
        self.scenario.write_text(PAIR)
        self.environment = {"TMPDIR": self.temporary, "DVRFT_TEST_SITE": self.folder}
        self._commands, self._numbers = [], count()
        self.callback(shutil.rmtree, self.folder)
        self.callback(self._kill_all)

    def start(self, *arguments, cwd=None, environment=None, hold=None, limits=None):
        stem = self.folder / f"command-{next(self._numbers)}"
        pid = zygote.fork(
            arguments=list(map(str, arguments)),
            cwd=cwd or self.folder,
            stem=stem,
            environment=self.environment | (environment or {}),
            hold=hold and (self.folder, hold),
            limits=limits or {},
        )
        self._commands.append(Command(stem, pid))
        return self._commands[-1]

    def run(self, *arguments, command="run", hold=None, **options):
        """A local run of the scenario."""
        if hold:
            options["environment"] = holds.environment(self.folder, hold) | options.get("environment", {})
        shared = ("--json", "--no-report", "--out", self.out)
        return self.start(command, self.scenario, *shared, *arguments, **options)

    def until_held(self):
        until(lambda: (self.folder / "held").exists() or any(each.has_ended for each in self._commands))
        assert (self.folder / "held").exists(), [each.stderr for each in self._commands]

    def release(self):
        (self.folder / "released").touch()

    def saved(self):
        return json.loads((self.out / "result.json").read_text())

    def processes(self):
        """All that live of this site, orphans too."""
        found, started = [], {each.pid for each in self._commands if not each.has_ended}
        for pid in psutil.pids():
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                if pid in started or process.environ().get("DVRFT_TEST_SITE") == str(self.folder):
                    found.append(process)
        return found

    def named(self, role):
        (process,) = (process for process in self.processes() if process.name() == role)
        return process

    def is_clean(self):
        return not self.processes() and not any(self.temporary.iterdir())

    def port(self):
        """A port that stays ours: it is bound but not listened on, which lets libzmq bind it too."""
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]

    def _kill_all(self):
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        until(lambda: all(each.has_ended for each in self._commands))


@pytest.fixture
def site():
    with Site() as site:
        yield site


class Hosts:
    """The roles of a run, started by hand over loopback TCP. Each listens behind a proxy, if asked."""

    def __init__(self, site, nodes="ab", timeout=3, hold=None, proxied=False):
        self._site, self._hold, self._timeout = site, hold, timeout
        self.keys = generate_keys(nodes)
        self.commands, self.proxies, self._ports = {}, {}, {}
        for role, keys in self.keys.items():
            keys.write(self.key_file(role))
            self._ports[role] = site.port()
            if proxied:
                self.behind_proxy(role)

    def __getitem__(self, role):
        return self.commands[role]

    def behind_proxy(self, role, bytes_per_second=None):
        self.proxies[role] = Proxy(self._ports[role], bytes_per_second)
        self._site.callback(self.proxies[role].close)
        return self.proxies[role]

    def key_file(self, role):
        return self._site.folder / f"{slug(role)}.key"

    def address(self, role):
        return self.proxies[role].address if role in self.proxies else f"127.0.0.1:{self._ports[role]}"

    def start(self, role, *arguments, **options):
        shared = [f"--listen=127.0.0.1:{self._ports[role]}", "--key", self.key_file(role)]
        shared += [f"--timeout={self._timeout}"] if self._timeout else []
        if role == "the coordinator":
            own = ["coordinator", self._site.scenario, "--json", "--no-report", "--out", self._site.out]
        else:
            own = ["plant"] if role == "the plant" else ["agent", role.removeprefix("node ")]
            own += ["--coordinator", self.address("the coordinator"), "--advertise", self.address(role)]
        self.commands[role] = self._site.start(*own, *shared, *arguments, hold=self._hold, **options)
        return self.commands[role]

    def start_all(self, *coordinator_arguments):
        for role in self.keys:
            if role not in self.commands:
                self.start(role, *coordinator_arguments * (role == "the coordinator"))
        return self

    def cut_off(self, role):
        for other, proxy in self.proxies.items():
            proxy.cut(None if other == role else self[role].process)

    def result(self):
        result = self["the coordinator"].result()
        for command in self.commands.values():
            command.ends(0)
        return result


@cache
def undisturbed(*arguments):
    """The result of a plain local run of the pair."""
    with Site() as site:
        return site.run(*arguments).result()
