"""The scenarios that the tests put into containers."""

import csv

import numpy as np
import tomli_w
from scipy.signal import lfilter

ODD_NAMES = ["$HOME", "<b>=1+1", "1e3", "-x", "Kühler 2"]

PAPER_LINKS = ["12", "14", "23", "26", "35", "46", "47", "56", "59", "68", "78", "89"]
REDUCED_LINKS = [link for link in PAPER_LINKS if link not in ("23", "46", "78", "59")]


def service_pairs(links):
    return {frozenset(f"node-{digit}" for digit in link) for link in links}


def recorded_line(folder, samples=300):
    """Oddly named nodes in a line, with one log between them. Gives the scenario, and u and y by node."""
    random, count = np.random.default_rng(1), len(ODD_NAMES)
    u, noise = random.normal(size=(2, count, samples))
    y = lfilter([0, 1], [1, -0.5], u) + 0.01 * noise
    with (folder / "log.csv").open("w", newline="") as file:
        header = ["t", *(f"{kind}{k}" for kind in "uy" for k in range(count))]
        csv.writer(file).writerows([header, *np.vstack([0.5 * np.arange(samples), u, y]).T.tolist()])
    nodes = {
        name: {"data": {"u": f"u{k}", "y": f"y{k}"}, "neighbours": ODD_NAMES[k + 1 : k + 2]}
        for k, name in enumerate(ODD_NAMES)
    }
    defaults = {"T": "0.4/(q-0.6)", "data": {"file": "log.csv", "time": "t"}}
    path = folder / "my $line.toml"
    path.write_text(tomli_w.dumps({"format": 1, "defaults": defaults, "nodes": nodes}), "utf-8")
    return path, {name: {"u": u[k], "y": y[k]} for k, name in enumerate(ODD_NAMES)}
