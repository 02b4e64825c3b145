"""Random networks in continuous time under fixed gains, in each form that a scenario takes, and their
closed loops by python-control and NumPy alone."""

from dataclasses import dataclass
from functools import cached_property

import control
import numpy as np
from oracle import peak_gain
from scipy.io import savemat
from scipy.linalg import block_diag

SAMPLE_TIME = 0.2


@dataclass(frozen=True)
class Masses:
    """y_i'' + damping·y_i' + stiffness·y_i = gain·u_i + Σ springs_ij·y_j + push·d_i, round a ring."""

    damping: np.ndarray
    stiffness: np.ndarray
    gain: np.ndarray
    push: np.ndarray
    springs: np.ndarray
    Kp: np.ndarray
    Ki: np.ndarray
    scale: np.ndarray

    @staticmethod
    def drawn(seed, count=None):
        random = np.random.default_rng(seed)
        count = count or int(random.integers(2, 5))
        ring = np.roll(np.eye(count), 1, axis=0)
        springs = (
            np.minimum(ring + ring.T, 1) * random.uniform(1, 3, (count, count)) * (2 if count == 2 else 1)
        )
        stiffness, gain = springs.sum(axis=1) + random.uniform(0.3, 1, count), random.uniform(0.5, 2, count)
        inverse = (np.diag(stiffness) - springs) / gain[:, None]
        return Masses(
            damping=random.uniform(2.5, 4, count),
            stiffness=stiffness,
            gain=gain,
            push=random.uniform(-3, 3, count),
            springs=springs,
            Kp=random.uniform(1.7, 2.1) * inverse,
            Ki=random.uniform(0.6, 1) * inverse,
            scale=random.uniform(0.5, 2, (2, count)),
        )

    @cached_property
    def names(self):
        return [f"n{k}" for k in range(len(self.gain))]

    @cached_property
    def matrices(self):
        zero, one = np.zeros_like(self.springs), np.eye(len(self.gain))
        A = np.block([[zero, one], [self.springs - np.diag(self.stiffness), -np.diag(self.damping)]])
        B, E = (np.vstack([zero, np.diag(x)]) for x in (self.gain, self.push))
        return {"A": A, "B": B, "C": np.hstack([one, zero]), "E": E}

    @cached_property
    def sampled(self):
        """From every u and then every d."""
        A, B, C, E = self.matrices.values()
        return control.c2d(control.ss(A, np.hstack([B, E]), C, 0), SAMPLE_TIME)

    def table(self, form, folder):
        nodes = {i: self._controller_keys(k) for k, i in enumerate(self.names)}
        table = {"sample_time": SAMPLE_TIME, "nodes": nodes, "experiment": {"samples": 200}}
        table |= {"defaults": {"T": "1/(2*s+1)^2", "coupling": "pi"}, "closed_loop": {"samples": 60}}
        table["tuning"] = {"link_signal": "error", "method": "ls"}
        if form == "in s":
            for k, keys in enumerate(nodes.values()):
                over = f"/(s^2+{self.damping[k]}*s+{self.stiffness[k]})"
                keys |= {"G": f"{self.gain[k]}{over}", "H": f"{self.push[k]}{over}"}
                keys["W"] = {j: f"{w}{over}" for j, w in zip(self.names, self.springs[k], strict=True) if w}
        elif form == "inline":
            table["model"] = {name: matrix.tolist() for name, matrix in self.matrices.items()}
        elif form == "npz":
            np.savez(folder / "masses.npz", **self.matrices, dt=0)
            table["model"] = {"file": str(folder / "masses.npz")}
        else:
            (B, E), P = np.hsplit(self.sampled.B, 2), self.sampled
            savemat(folder / "masses.mat", {"A": P.A, "B": B, "C": P.C, "D": 0, "E": E, "dt": SAMPLE_TIME})
            table["model"] = {"file": str(folder / "masses.mat")}
        return table

    def _controller_keys(self, k):
        gains = {
            j: {"Kp": self.Kp[k, n], "Ki": self.Ki[k, n]} for n, j in enumerate(self.names) if self.Kp[k, n]
        }
        return {
            "bounds": {"C": gains.pop(self.names[k]), "CW": gains},
            "neighbours": list(gains),
            "scale": {"u": self.scale[0, k], "y": self.scale[1, k]},
        }

    def controller(self, delays=None):
        """`delays` has the samples by which a link (sender, receiver) is late."""
        count, lines, picks = len(self.names), [], []
        for receiver, sender in np.argwhere(self.Kp):
            lag = (delays or {}).get((self.names[sender], self.names[receiver]), 0)
            lines.append(control.ss(control.tf(1, np.eye(lag + 1)[0], SAMPLE_TIME)))
            picks.append(np.eye(count)[sender])
        Kp, Ki = (block_diag(*(row[row != 0] for row in gains)) for gains in (self.Kp, self.Ki))
        PI = control.ss(np.eye(count), SAMPLE_TIME * Ki, np.eye(count), Kp, SAMPLE_TIME)
        return PI * control.append(*lines) * np.array(picks)

    def largest_pole(self, delays=None):
        G = self.sampled[:, : len(self.names)]
        return abs(control.feedback(G * self.controller(delays), np.eye(G.ninputs)).poles()).max()

    def loss_radius(self, link, loss):
        """Of the second moments, where one link loses messages and its receiver holds the last."""
        count, (sender, receiver) = len(self.names), map(self.names.index, link)
        A, B, C = self.sampled.A, self.sampled.B[:, :count], self.sampled.C
        errors, held = np.pad(-C, ((0, 0), (0, count + 1))), np.eye(3 * count + 1)[-1]
        moments = 0
        for chance, heard in ((1 - loss, errors[sender]), (loss, held)):
            stale = np.outer(np.eye(count)[receiver], heard - errors[sender])
            P, I = (gains @ errors + gains[receiver, sender] * stale for gains in (self.Kp, self.Ki))  # noqa: E741
            sums = np.eye(3 * count + 1)[2 * count : -1]
            step = np.vstack(
                [np.pad(A, ((0, 0), (0, count + 1))) + B @ (P + sums), sums + SAMPLE_TIME * I, heard]
            )
            moments = moments + chance * np.kron(step, step)
        return abs(np.linalg.eigvals(moments)).max()

    def figures(self, samples=1500):
        """Ms and the IAEs are scaled. The peaks have a row for each node, and a column for each load."""
        count, K, y = len(self.names), self.controller(), self.scale[1]
        G = self.sampled[:, :count]
        S = control.feedback(control.ss([], [], [], np.eye(count), SAMPLE_TIME), G * K)
        loaded = control.feedback(self.sampled, np.eye(2 * count, count) * K)[:, count:]
        times = SAMPLE_TIME * np.arange(samples)
        errors, outputs, inputs = (
            abs(np.array(control.step_response(x, times, squeeze=False).outputs))
            for x in (S, loaded, K * loaded)
        )
        return {
            "max_sensitivity": float(peak_gain(np.diag(1 / y) * S * np.diag(y))),
            "setpoint_iae": float(SAMPLE_TIME * np.sum(errors.sum(axis=2) * y / y[:, None])),
            "load_iae": float(SAMPLE_TIME * np.sum(outputs.sum(axis=2) / y[:, None])),
            "own_load_iae": SAMPLE_TIME * outputs.sum(axis=2).diagonal(),
            "peak_error": outputs.max(axis=2),
            "peak_u": inputs.max(axis=2),
        }
