"""Spreading the runs of a comparison over an executor, so that a lost worker loses none."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError, wait
from contextlib import contextmanager, suppress
from queue import Empty, Queue

from coordinator.dispatch import ProcessLostError
from coordinator.progress import announce, logger
from dvrft.studies.monte_carlo import Entries
from dvrft.studies.worker import Task, do, end_study
from dvrft_core.errors import InputError, RunError
from dvrft_core.warning import warning

_ATTEMPTS = 3
"""A lost worker costs a run one attempt. After so many, the executor is given up."""
_MOST_SUBMITTED = 2000
"""Each task holds the scenario, so a long study is handed over a part at a time."""
_CONNECTING_TIME = 10
_WATCHING_PERIOD = 0.5


def as_executor(executor: object) -> Executor | None:
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor()
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"a {type(executor).__name__} is not an executor; give one of concurrent.futures, or Dask's"
        )
    return executor  # type: ignore[return-value]


def spread(
    executor: Executor, tasks: Iterable[tuple[str, Task]], finish: Callable[[str, Entries], None]
) -> None:
    """Call `finish` with each task's key as it ends. What the executor cannot do is done in this process."""
    waiting = deque((key, task, 1) for key, task in tasks)
    submitted: dict[Future[Entries], tuple[str, Task, int]] = {}
    ended: Queue[Future[Entries]] = Queue()
    left, reason = list[tuple[str, Task]](), ""
    try:
        while waiting or submitted:
            while waiting and len(submitted) < _MOST_SUBMITTED:
                _, task, attempt = job = waiting.popleft()
                submitted[future := _submit(executor, task, attempt)] = job
                future.add_done_callback(ended.put)
            key, task, attempt = submitted.pop(future := _next_ended(executor, submitted, ended))
            if (error := CancelledError() if future.cancelled() else future.exception()) is None:
                finish(key, future.result())
            elif _is_the_runs_own(error):
                raise error
            elif attempt < _ATTEMPTS:
                waiting.append((key, task, attempt + 1))
            else:
                left.append((key, task))
                reason = reason or f"{type(error).__name__}: {error}"
    except (InputError, RunError):
        # Those that have started will end too, and leave no process behind this call.
        for future in wait([future for future in submitted if not future.cancel()]).done:
            if future.exception() is None:
                finish(submitted[future][0], future.result())
        raise
    finally:
        for future in submitted:
            future.cancel()
    if left:
        logger.warning("%s", warning("executor failed", reason=reason, count=len(left)))
    for key, task in left:
        finish(key, do(task, 0))


def wait_for_workers(executor: Executor, study: str) -> None:
    """Dask reports a run as cancelled while it still goes on, so each worker is asked when it has ended."""

    async def ended() -> None:  # A plain function would stop the worker's heartbeat.
        await asyncio.to_thread(end_study, study)

    if client := getattr(executor, "_client", None):
        with suppress(Exception):  # The study's own failure is the one to report.
            client.run(ended, on_error="ignore")


def _submit(executor: Executor, task: Task, attempt: int) -> Future[Entries]:
    try:
        return executor.submit(do, task, attempt)
    except Exception as error:  # A pool that has lost a process refuses all further work.
        refusal: Future[Entries] = Future()
        refusal.set_exception(error)
        return refusal


def _next_ended(
    executor: Executor, submitted: Iterable[Future[Entries]], ended: Queue[Future[Entries]]
) -> Future[Entries]:
    """A Dask client that gives up on its scheduler never ends the futures that it took in the meantime."""
    client = getattr(executor, "_client", None)
    while True:
        with suppress(Empty):
            return ended.get(timeout=_WATCHING_PERIOD)
        if getattr(client, "status", None) == "closed":
            for future in submitted:
                with suppress(InvalidStateError):
                    future.set_exception(ConnectionError("the Dask scheduler was lost"))


def _is_the_runs_own(error: BaseException) -> bool:
    """Bad input or a plant's failure would be the same on any worker."""
    is_ours = isinstance(error, InputError | RunError) and not isinstance(error, ProcessLostError)
    return is_ours or isinstance(error, KeyboardInterrupt)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask; install it with pip install 'dvrft[dask]'") from None
    try:
        asyncio.run(asyncio.wait_for(_greet_scheduler(address), _CONNECTING_TIME))
        client = Client(address, timeout=_CONNECTING_TIME, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is not a Dask address ({error}); write tcp://HOST:PORT") from None
    except Exception as error:  # What answers at a wrong port can make Dask raise anything.
        cause = f"within {_CONNECTING_TIME:g} s" if isinstance(error, TimeoutError) else f"({error})"
        raise RunError(
            f"no Dask scheduler answered at {address} {cause}; start it, or give the address that it "
            "printed, which is not the dashboard's"
        ) from None
    with client:
        if not client.nthreads():
            announce("the cluster has no worker yet; the runs will wait for one")
        yield client.get_executor()


async def _greet_scheduler(address: str) -> None:
    """A client would wait for ever on a port that accepts it and says nothing, as the dashboard's does."""
    from distributed import Security, rpc
    from distributed.comm import get_address_host_port

    get_address_host_port(address)
    async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
        if (await peer.identity())["type"] == "Worker":
            raise RunError("that is a worker")
