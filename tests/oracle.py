"""Random networks, and their closed loops worked out with python-control and SciPy alone."""

import control
import numpy as np


def tf(spec):
    return control.tf(spec["num"], spec["den"], 1)


def spec(num, den):
    return {"num": np.atleast_1d(num).tolist(), "den": np.atleast_1d(den).tolist()}


def random_network(seed):
    """Second order, with F ≠ 1, a coupled reference model, and a class that holds the ideal controller."""
    random = np.random.default_rng(seed)
    names = list("abcde"[: random.integers(2, 6)])
    edges = [(name, names[random.integers(k)]) for k, name in enumerate(names) if k]
    edges += [(names[0], names[-1])] * (len(names) > 2 and random.random() < 0.5)
    neighbours = {i: sorted({b if a == i else a for a, b in edges if i in (a, b)}) for i in names}
    nodes = {}
    for i in names:
        pole = random.uniform(0.2, 0.6) * np.exp(1j * random.uniform(0.2, 1.2))
        den, zero, speed = (
            np.poly([pole, pole.conjugate()]).real,
            random.uniform(-0.5, 0.1),
            random.uniform(0.3, 0.7),
        )

        def by_neighbour(make, i=i):
            return {j: make() for j in neighbours[i]}

        nodes[i] = {
            "G": spec(random.uniform(0.5, 2) * np.array([1, -zero]), den),
            "W": by_neighbour(lambda den=den: spec(random.uniform(-0.08, 0.08, 2), den)),
            "F": by_neighbour(lambda: spec([random.uniform(0.5, 1), 0.1], [1, -0.25])),
            "T": spec(1 - speed, [1, -speed]),
            "Q": by_neighbour(
                lambda speed=speed: spec(
                    random.uniform(0.05, 0.15) * np.array([1, -1]), np.poly([speed, 0.15])
                )
            ),
            "P": by_neighbour(lambda: spec(random.uniform(0.3, 1), 1)),
            "controller": [spec(np.eye(k + 1)[0], np.poly([1, zero])) for k in range(3)],
            "coupling": [spec(np.eye(k + 1)[0], np.poly([0.25, zero])) for k in range(3)],
            "reference_coupling": [spec(np.eye(k + 1)[0], np.poly([0.15, zero])) for k in range(3)],
        }
    return {"nodes": nodes, "tuning": {"method": "ls", "prefilter": "none"}}


def response(nodes, own, into, out_of, z):
    """(I − into·Δ·out_of)⁻¹·own at z: the plant for G, W, F, and the reference model for T, Q, P."""
    names = list(nodes)
    coupling = np.zeros((len(names),) * 2, complex)
    for row, i in enumerate(names):
        for j, function in nodes[i][into].items():
            coupling[row, names.index(j)] = tf(function)(z) * tf(nodes[j][out_of][i])(z)
    return np.linalg.solve(np.eye(len(names)) - coupling, np.diag([tf(nodes[i][own])(z) for i in names]))


def controller_response(nodes, controller, z):
    """From e to u at z, by the paper's equations, for coefficients in the shape of result.json's nodes."""
    names = list(nodes)
    T_d = response(nodes, "T", "Q", "P", z)
    expected_output = T_d @ np.linalg.inv(np.eye(len(names)) - T_d)
    coupling = np.zeros((len(names),) * 2, complex)
    for row, i in enumerate(names):
        for j, CW in controller[i]["CW"].items():
            coupling[row, names.index(j)] = tf(CW)(z) + tf(controller[i]["CQ"][j])(z) * tf(nodes[j]["P"][i])(
                z
            )
    return np.diag([tf(controller[i]["C"])(z) for i in names]) + coupling @ expected_output


def system(nodes, own, into, out_of):
    """The same network as a python-control system, with a block for every transfer function."""
    blocks = []
    for i, node in nodes.items():
        blocks.append(control.ss(tf(node[own]), inputs=f"in_{i}", outputs=f"own_{i}"))
        blocks += [
            control.ss(tf(function) * tf(nodes[j][out_of][i]), inputs=f"out_{j}", outputs=f"part_{i}_{j}")
            for j, function in node[into].items()
        ]
        blocks.append(
            control.summing_junction([f"own_{i}", *(f"part_{i}_{j}" for j in node[into])], f"out_{i}", dt=1)
        )
    return control.interconnect(
        blocks, inputs=[f"in_{i}" for i in nodes], outputs=[f"out_{i}" for i in nodes]
    )


def peak_gain(system):
    """On a fine grid, refined round its peak."""
    grid = np.linspace(0, np.pi, 1500)
    for _ in range(3):
        responses = system(np.exp(1j * grid), squeeze=False).transpose(2, 0, 1)
        gains = np.linalg.svd(responses, compute_uv=False)[:, 0]
        peak = gains.argmax()
        grid = np.linspace(grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)], 50)
    return gains.max()


def root_mean_square_gain(system):
    """The H2 norm by Parseval's theorem; control.norm refuses a realisation that is not minimal."""
    responses = system(np.exp(2j * np.pi * np.arange(512) / 512), squeeze=False)
    return np.sqrt(np.sum(abs(responses) ** 2) / 512)
