"""A plant written from docs/protocol.md alone: it imports nothing of dvrft."""

import json
import secrets
import struct

import msgpack
import zmq


def pack(number, kind, **body):
    return msgpack.packb([1, number, 0, kind, body])


def doubles(values):
    return struct.pack(f"<{len(values)}d", *values)


def dealer(context, secret, contact):
    socket = context.socket(zmq.DEALER)
    socket.routing_id = contact["route"].encode()
    socket.curve_secretkey, socket.curve_publickey = secret.encode(), zmq.curve_public(secret.encode())
    socket.curve_serverkey = contact["key"].encode()
    return socket


class ForeignPlant:
    """Each node is y(t+1) = y(t)/2 + u(t). It leaves out the repairs, and the checking of keys."""

    def __init__(self, key_file, coordinator):
        keys, self.context = json.loads(key_file.read_text()), zmq.Context()
        self.context.sockopts |= {zmq.LINGER: 0, zmq.RCVTIMEO: 60_000}
        self.router = self.context.socket(zmq.ROUTER)
        self.router.curve_secretkey, self.router.curve_server = keys["secret"].encode(), True
        self.router.bind("tcp://127.0.0.1:*")
        route, own_key = secrets.token_hex(8), zmq.curve_public(keys["secret"].encode()).decode()
        self.hub = dealer(
            self.context, keys["secret"], {"route": route, "key": keys["known"]["the coordinator"]}
        )
        self.hub.connect(f"tcp://{coordinator}")
        address = self.router.last_endpoint.decode()
        contact = {"role": "the plant", "route": route, "address": address, "key": own_key}
        self.hub.send(pack(-1, "Hello", contact=contact, pid=1, host="elsewhere"))
        self.routes, self.sent, self.inputs = {}, {}, {}

    def serve(self):
        answered = 0
        while True:
            _, number, _, kind, body = msgpack.unpackb(b"".join(self.hub.recv_multipart()))
            if kind == "Stop":
                return body["failure"]
            if number < 0:
                continue
            if kind == "Admit":
                self.routes = {each["role"]: each["route"].encode() for each in body["contacts"]}
            self.hub.send(
                pack(answered, "Driven", **self.drive(body)) if kind == "Drive" else pack(answered, "Done")
            )
            answered += 1

    def drive(self, job):
        u, y = {node: [] for node in job["nodes"]}, {node: [0.0] for node in job["nodes"]}
        for _ in range(job["samples"]):
            for stage in job["stages"]:
                for node in (node for kind, node, _ in stage if kind == "y"):
                    route = self.routes[f"node {node}"]
                    self.sent[route] = self.sent.get(route, -1) + 1
                    self.send(route, pack(self.sent[route], "Sample", value=y[node][-1]))
                for node in (node for kind, node, _ in stage if kind == "u"):
                    u[node].append(self.take(self.routes[f"node {node}"]))
            for node in y:
                y[node].append(y[node][-1] / 2 + u[node][-1])
        if job["is_experiment"]:
            return {"u": {}, "y": {}, "lost": {}}
        return {"u": {i: doubles(u[i]) for i in u}, "y": {i: doubles(y[i][:-1]) for i in y}, "lost": {}}

    def send(self, route, frame):
        # A node that has not yet connected would miss it.
        self.router.router_mandatory = True
        while True:
            try:
                return self.router.send_multipart([route, frame])
            except zmq.ZMQError as error:
                if error.errno != zmq.EHOSTUNREACH:
                    raise
                self.read()

    def take(self, route):
        while not self.inputs.get(route):
            self.read()
        return self.inputs[route].pop(0)

    def read(self):
        route, *parts = self.router.recv_multipart()
        _, _, _, kind, body = msgpack.unpackb(b"".join(parts))
        if kind == "Sample":
            self.inputs.setdefault(route, []).append(body["value"])
