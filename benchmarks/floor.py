"""The least that the job can cost: fork, ZeroMQ and lstsq on a square grid, with no check of any kind.

python benchmarks/floor.py SIDE SAMPLES LOOP_SAMPLES
"""

import os
import struct
import sys
import tempfile

import numpy as np
import zmq
from scipy import signal, sparse

SIDE, SAMPLES, LOOP_SAMPLES = map(int, sys.argv[1:])
COUNT, POLE, COUPLING = SIDE**2, 0.5, 0.1
NUMBER = struct.Struct("d")


def neighbours(i: int) -> list[int]:
    row, column = divmod(i, SIDE)
    near = [(row - 1, column), (row, column - 1), (row, column + 1), (row + 1, column)]
    return [r * SIDE + c for r, c in near if 0 <= r < SIDE and 0 <= c < SIDE]


def node(i: int, folder: str) -> None:
    context, name = zmq.Context(), struct.pack("i", i)
    inbox, plant = context.socket(zmq.PULL), context.socket(zmq.DEALER)
    inbox.bind(f"ipc://{folder}/{i}")
    plant.set(zmq.ROUTING_ID, b"n" + name)
    plant.connect(f"ipc://{folder}/plant")
    outboxes = [context.socket(zmq.PUSH) for _ in neighbours(i)]
    for outbox, j in zip(outboxes, neighbours(i), strict=True):
        outbox.connect(f"ipc://{folder}/{j}")

    def swap(payload: bytes) -> list[bytes]:
        for outbox in outboxes:
            outbox.send(name + payload)
        return [message[4:] for message in sorted([inbox.recv() for _ in outboxes])]

    u = np.random.default_rng(i).standard_normal(SAMPLES)
    plant.send(u)
    y = np.frombuffer(plant.recv())
    error = signal.lfilter([2.5, -2.5], [1], y)[1:]
    heard = [np.frombuffer(message)[:-1] for message in swap(y.tobytes())]
    rho = np.linalg.lstsq(np.column_stack([error, 2.5 * y[:-1], *heard]), u[:-1])[0]
    plant.send(rho)

    (Kp, Ki, *Kw), integral = rho.tolist(), 0.0
    for _ in range(LOOP_SAMPLES):
        e = 1 - NUMBER.unpack(plant.recv())[0]
        others = sum(
            k * NUMBER.unpack(o)[0] for k, o in zip(Kw, swap(NUMBER.pack(0.4 * integral)), strict=True)
        )
        plant.send(NUMBER.pack(Kp * e + Ki * integral + others))
        integral += e
    plant.recv()


def plant(folder: str) -> None:
    context = zmq.Context()
    router = context.socket(zmq.ROUTER)
    router.set(zmq.BACKLOG, COUNT)
    router.bind(f"ipc://{folder}/plant")
    links = np.array([(i, j) for i in range(COUNT) for j in neighbours(i)]).T
    A = sparse.csr_array((np.full(links.shape[1], COUPLING), links)) + POLE * sparse.eye_array(COUNT)

    def gather() -> list[bytes]:
        received = dict((router.recv(), router.recv()) for _ in range(COUNT))  # noqa: C402
        return [received[route] for route in routes]

    def scatter(values: np.ndarray) -> None:
        for route, value in zip(routes, values, strict=True):
            router.send(route, zmq.SNDMORE)
            router.send(value.tobytes())

    routes = [b"n" + struct.pack("i", i) for i in range(COUNT)]
    u, y = np.array([np.frombuffer(message) for message in gather()]).T, np.zeros((SAMPLES, COUNT))
    for t in range(SAMPLES - 1):
        y[t + 1] = A @ y[t] + u[t]
    scatter((y + 0.1 * np.random.default_rng(0).standard_normal(y.shape)).T)
    print(np.frombuffer(gather()[0]))
    now = np.zeros(COUNT)
    for _ in range(LOOP_SAMPLES):
        scatter(now)
        now = A @ now + np.frombuffer(b"".join(gather()))
    scatter(now)
    print(now[0])
    context.destroy(linger=5000)


with tempfile.TemporaryDirectory() as private:
    for index in range(COUNT):
        if not os.fork():
            node(index, private)
            os._exit(0)
    plant(private)
    for _ in range(COUNT):
        os.wait()
