"""A comparison on workers gives the local numbers, whatever becomes of the workers."""

import logging
import multiprocessing
import random
import socket
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import psutil
import pytest
from plants.lags import MODEL, Lags, external
from sites import PAIR, until

import dvrft
from dvrft.studies.executors import dask_executor, spread

STUDY = {"runs": 2, "sweep": ("loss", [0, 0.3]), "topologies": ["full"]}
# The first plant to be reset is slow, and the second fails.
SLOW_BESIDE_FAILING = """
import os, time

class Rig:
    y, is_slow = {"a": 0.0, "b": 0.0}, False

    def reset(self):
        if not self.is_slow:
            try:
                with open(os.path.join(os.path.dirname(__file__), "slow"), "x") as file:
                    file.write(str(os.getpid()))
            except FileExistsError:
                raise OSError("no reply")
            self.is_slow = True
            time.sleep(6)

    def read(self):
        return self.y

    def write(self, u):
        self.y = {i: 0.5 * self.y[i] + u[i] for i in u}
"""


def modelled():
    return external(experiment__noise_std=0.05).changed(MODEL)


@cache
def local():
    return dvrft.compare(modelled(), **STUDY).to_json()


class Drifting(Lags):
    """It has noise, and a memory that no reset clears."""

    age = 0

    def write(self, u):
        self.age += 1
        super().write({i: value * (1 + 1e-4 * self.age) + random.gauss(0, 0.02) for i, value in u.items()})


def fork_servers():
    return [child for child in psutil.Process().children() if "fork-server" in child.cmdline()]


def test_threads_give_the_local_numbers_on_a_plant_with_a_memory_and_reuse_their_processes(caplog):
    study = {"runs": 3, "topologies": ["full"], "plant": Drifting}
    expected = dvrft.compare(external(), **study).to_json()
    with caplog.at_level(logging.INFO, "dvrft"), ThreadPoolExecutor(2) as pool:
        caplog.clear()
        assert dvrft.compare(external(), executor=pool, **study).to_json() == expected
        assert not fork_servers()
    assert caplog.messages.count("starting 3 processes") == 1 + 2


def test_a_study_on_workers_resumes(tmp_path):
    class Counting(ThreadPoolExecutor):
        calls, most = 0, 2

        def submit(self, function, *arguments):
            self.calls += 1
            return super().submit(*((function, *arguments) if self.calls <= self.most else (self.fail,)))

        def fail(self):
            raise dvrft.RunError("stopped")

    with Counting(1) as pool:
        with pytest.raises(dvrft.RunError, match="stopped"):
            dvrft.compare(modelled(), executor=pool, out=tmp_path, report=False, **STUDY)
        pool.calls, pool.most = 0, 99
        resumed = dvrft.compare(modelled(), executor=pool, out=tmp_path, report=False, **STUDY)
    assert pool.calls == 4 - 2
    assert resumed.to_json() == local()


def test_a_broken_process_pool_loses_no_run(caplog):
    class Doomed(ProcessPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            future.add_done_callback(lambda _: [worker.kill() for worker in self._processes.values()])
            return future

    with Doomed(1, multiprocessing.get_context("spawn")) as pool:
        assert dvrft.compare(modelled(), executor=pool, **STUDY).to_json() == local()
    assert "BrokenProcessPool" in caplog.text and "4 runs" not in caplog.text


def test_a_dask_cluster_that_loses_a_worker_gives_the_local_numbers(site):
    distributed = pytest.importorskip("distributed")
    site.scenario.write_text(PAIR)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        with pytest.raises(dvrft.RunError, match="that is a worker"):
            dask_executor(cluster.workers[0].worker_address).__enter__()
        command = site.run("--runs=6", f"--dask={cluster.scheduler_address}", command="compare")
        until(lambda: len(workers[0].children(recursive=True)) > 3 or command.has_ended)
        workers[0].kill()
        result = command.result()
    assert "done here" not in command.stderr
    assert result["topologies"] == site.run("--runs=6", command="compare").result()["topologies"]


def test_no_plant_outlives_a_failed_dask_study(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "rig.py").write_text(SLOW_BESIDE_FAILING)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:
        with pytest.raises(dvrft.RunError, match="no reply"):
            plant = f"{tmp_path / 'rig.py'}:Rig"
            dvrft.compare(external(), runs=2, topologies=["full"], plant=plant, executor=client)
        assert not psutil.pid_exists(int((tmp_path / "slow").read_text()))


def test_a_lost_dask_scheduler_loses_no_run(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("dvrft.studies.executors._CONNECTING_TIME", 2)
    monkeypatch.setattr("dvrft.studies.executors.do", lambda task, attempt: task)
    finished, options = {}, {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        dask_executor(cluster.scheduler_address) as executor,
    ):
        threading.Timer(0.3, cluster.close).start()
        spread(executor, [("run", 1)], finished.__setitem__)
    assert finished == {"run": 1}


def test_what_is_no_executor_is_refused():
    with pytest.raises(dvrft.InputError, match="is not an executor"):
        dvrft.compare("paper-two", executor=4)


@pytest.mark.parametrize("address", ["bogus://127.0.0.1:1", "127.0.0.1", "tcp://127.0.0.1:port"])
def test_what_is_no_dask_address_is_refused_without_dialling(address):
    pytest.importorskip("distributed")
    with pytest.raises(dvrft.InputError, match="write tcp://HOST:PORT"), dask_executor(address):
        pass


@pytest.mark.parametrize("scheme", ["tcp", "tls"])
def test_a_port_that_is_no_schedulers_is_refused_in_time(monkeypatch, scheme):
    pytest.importorskip("distributed")
    monkeypatch.setattr("dvrft.studies.executors._CONNECTING_TIME", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"{scheme}://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(dvrft.RunError, match="no Dask scheduler answered"), dask_executor(address):
            pass
