"""The verdict, the margins and the search on limited links, through the real processes."""

import json
import shutil
import tomllib
from itertools import product

import numpy as np
import pytest
from commands import dvrft as command
from commands import result_of
from scipy.linalg import solve_discrete_lyapunov

import dvrft

FIXED = {"Kp": 0.4, "Ki": 0.2}
ROTATION = dvrft.Scenario(
    defaults={"G": "1/(q-0.5)", "T": "0.4/(q-0.6)"},
    nodes={
        "a": {"W": {"b": "0.7/(q-0.5)"}, "bounds": {"C": FIXED, "CW": {"b": {"Kp": -0.7}}}},
        "b": {"W": {"a": "-0.7/(q-0.5)"}, "bounds": {"C": FIXED, "CW": {"a": {"Kp": 0.7}}}},
    },
    experiment={"samples": 200},
    closed_loop={"samples": 30},
)


def test_the_expected_mismatch_is_that_of_a_long_run(tmp_path):
    """These links carry o and p, which are lost together."""
    samples, batches = 8000, 20
    r = np.random.default_rng(0).standard_normal((samples, 2))
    np.savetxt(tmp_path / "r.csv", r, delimiter=",", header="a,b", comments="")
    links = {"a -> b": {"loss": 0.4, "period": 2}, "b -> a": {"loss": 0.5, "burst": 4, "delay": 1}}
    changes = {"topologies.full.per_link": links, "closed_loop.reference": str(tmp_path / "r.csv")}
    result = dvrft.run(dvrft.Scenario.load("coupled-reference").changed(changes))
    squares = sum((result.response["y"][i] - result.response["y_d"][i]) ** 2 for i in "ab")
    error = squares.reshape(batches, -1).mean(axis=1).std(ddof=1) / batches**0.5
    found = result.closed_loop.on_links
    assert (found.stable, found.method, len(squares)) == (True, "markov", samples)
    assert abs(squares.mean() - found.h2**2) < 3 * error < 0.15 * found.h2**2


def test_a_loop_that_only_its_links_make_unstable_exits_with_3(tmp_path):
    (tmp_path / "pair.toml").write_text(ROTATION.changed({"topologies.full.loss": 0.89}).to_toml())
    done = command("run", "pair.toml", "--json", "--no-report", "--out=run", cwd=tmp_path, status=3)
    loop = json.loads(done.stdout)["closed_loop"]
    figures = dict.fromkeys(["h2", "interval", "load_ise", "setpoint_ise"])
    assert loop["on_links"] == {"stable": False, "method": "mean-square", **figures}
    assert loop["ideal_links"]["stable"]
    assert "On its links as they are, the closed loop is UNSTABLE" in done.stderr
    assert dvrft.load(tmp_path / "run").closed_loop.is_unstable
    done = command("margins", "pair.toml", "--json", "--no-report", cwd=tmp_path, status=3)
    assert json.loads(done.stdout)["links"] == []


def test_records_alone_give_the_verdict_of_the_true_plant():
    u = np.random.default_rng(0).standard_normal((1000, 2))
    y = np.zeros_like(u)
    for t in range(999):
        y[t + 1] = [[0.5, 0.7], [-0.7, 0.5]] @ y[t] + u[t]
    y += 0.01 * np.random.default_rng(1).standard_normal(y.shape)
    scenario = dvrft.Scenario.from_arrays(u, y, T="0.4/(q-0.6)", sample_time=1)
    gains = {
        f"nodes.{i}.bounds": {"C": FIXED, "CW": {j: {"Kp": w}}} for i, j, w in [(1, "2", -0.7), (2, "1", 0.7)]
    }
    loop = dvrft.run(scenario.changed({**gains, "topologies.full.loss": 0.5})).closed_loop
    assert (loop.source, loop.on_links.stable) == ("estimated", True)
    assert loop.on_links.h2 == pytest.approx(0.7326, rel=0.02)


def test_the_margins_of_a_known_loop(tmp_path):
    (tmp_path / "pair.toml").write_text(ROTATION.to_toml())
    result = result_of("margins", "pair.toml", "--up-to=8", cwd=tmp_path)
    assert 0.88 <= result["together"]["loss"] < 0.89
    assert result["range"] == {"delay": 8, "loss": 0.99, "period": 8}

    def h2(heard, acts=(1, 1)):
        """From the loop's equations: y, the integrals of the errors, and the reference model."""
        eye, own, zero = np.eye(2), np.diag(acts), np.zeros((2, 2))
        plant = np.array([[0.5, 0.7], [-0.7, 0.5]])
        feed = own @ (0.2 * eye + 0.4 * np.array([[0, -0.7 * heard[0]], [0.7 * heard[1], 0]]))
        A = np.block([[plant - 0.4 * own, feed, zero], [-own, own, zero], [zero, zero, 0.6 * eye]])
        if abs(np.linalg.eigvals(A)).max() >= 1:
            return None
        B, C = np.vstack([0.4 * own, own, 0.4 * eye]), np.hstack([eye, zero, -eye])
        return pytest.approx(np.trace(C @ solve_discrete_lyapunov(A, B @ B.T) @ C.T) ** 0.5)

    link = next(link for link in result["links"] if (link["from"], link["to"]) == ("a", "b"))
    node = next(node for node in result["nodes"] if node["node"] == "a")
    assert link["h2_without"] == node["h2_without"] == h2((1, 0))
    assert link["stable_without"] == (h2((1, 0)) is not None)
    assert result["together"]["h2_without"] == h2((0, 0))
    assert node["h2_stopped"] == h2((1, 0), acts=(0, 1))


LINKS = {"a -- b": 2.5, "b -- c": 1, "c -- d": 1.5}
CHAIN = dvrft.Scenario(
    defaults={"G": "1/(q-0.5)", "T": "0.4/(q-0.6)"},
    nodes={
        "a": {"W": {"b": "0.3/(q-0.5)"}},
        "b": {"W": {"a": "-0.2/(q-0.5)", "c": "0.1/(q-0.5)"}},
        "c": {"W": {"b": "0.15/(q-0.5)", "d": "-0.2/(q-0.5)"}},
        "d": {"W": {"c": "0.2/(q-0.5)"}},
    },
    experiment={"samples": 200, "noise_std": 0.02},
    closed_loop={"samples": 4},
    topologies={"radio": {"loss": 0.2, "per_link": {link: {"cost": cost} for link, cost in LINKS.items()}}},
)


@pytest.fixture(scope="module")
def every_topology():
    """By each link's period, with 0 for cut: the h2 of that topology, written out and tuned for itself."""
    tables = {}
    for periods in product((0, 1, 3), repeat=3):
        kept = {link: {"period": period} for link, period in zip(LINKS, periods, strict=True) if period}
        tables[periods] = {"links": list(kept), "loss": 0.2, "per_link": kept}
    names = {periods: "".join(map(str, periods)) for periods in tables}
    scenario = CHAIN.changed({"topologies": {names[periods]: table for periods, table in tables.items()}})
    compared = dvrft.compare(scenario, runs=1, topologies=list(names.values()))
    return {periods: compared.topologies[name].on_links[0].h2 for periods, name in names.items()}


def test_a_search_under_loss_and_a_budget_against_every_topology(every_topology):
    found = dvrft.search(CHAIN, topology="radio", budget=3.9)
    affordable = {
        kept: h2
        for kept, h2 in every_topology.items()
        if max(kept) <= 1 and np.dot(kept, list(LINKS.values())) <= 3.9
    }
    best = [min(h2 for kept, h2 in affordable.items() if sum(kept) == count) for count in range(3)]
    assert [row.h2 for row in found.front] == pytest.approx(best)
    assert (found.choice.links, found.choice.cost) == (["a -- b", "b -- c"], 3.5)
    assert tomllib.loads(found.block)["topologies"]["best-2"]["per_link"]["a -- b"] == {"cost": 2.5}


def test_a_search_of_periods_against_every_topology(every_topology, tmp_path):
    front = []
    for messages, h2 in sorted(
        (sum(6 // p for p in periods if p), h2) for periods, h2 in every_topology.items()
    ):
        if not front or h2 < front[-1][1]:
            front.append((messages / 3, h2))
    (tmp_path / "chain.toml").write_text(CHAIN.to_toml())
    options = ["--topology=radio", "--periods=1,3", f"--target={front[-2][1] + 1e-9}"]
    found = result_of("search", "chain.toml", *options, cwd=tmp_path)
    assert np.array([(row["messages"], row["h2"]) for row in found["front"]]) == pytest.approx(
        np.array(front)
    )
    assert found["choice"] == found["front"][-2]
    (pasted,) = tomllib.loads(found["block"])["topologies"].values()
    loop = dvrft.run(CHAIN.changed({"topologies.pasted": pasted}), topology="pasted").closed_loop
    assert loop.on_links.h2 == pytest.approx(found["choice"]["h2"])


def test_survive_keeps_exactly_the_topologies_whose_every_link_may_fail():
    """Tuned for their link, a and b are unstable without it."""
    scenario = dvrft.Scenario(
        defaults={"G": "1/(q-0.5)", "T": "0.4/(q-0.6)", "bounds": {"C": FIXED}},
        nodes={
            "a": {"W": {"b": "0.86/(q-0.5)"}},
            "b": {"W": {"a": "-0.86/(q-0.5)", "c": "0.02/(q-0.5)"}},
            "c": {"W": {"b": "0.02/(q-0.5)"}},
        },
        tuning={"method": "ls"},
        closed_loop={"samples": 4},
    )
    free, safe = (dvrft.search(scenario, survive=survive) for survive in (False, True))
    survivors = []
    for links in ([], ["a -- b"], ["b -- c"], ["a -- b", "b -- c"]):
        tuned = dvrft.run(scenario.changed({"topologies.some.links": links}), topology="some")
        plant = np.array([[0.5, 0.86, 0], [-0.86, 0.5, 0.02], [0, 0.02, 0.5]])
        pairs = [[(i, j), (j, i)] for i, _, j in map(str.split, links)]
        failures = [[], *pairs, *([link] for pair in pairs for link in pair)]
        if all(radius(plant, tuned, failed) < 1 for failed in failures):
            survivors.append((len(links), tuned.closed_loop.h2))
    best = {count: min(h2 for own, h2 in survivors if own == count) for count, _ in survivors}
    assert {len(row.links): row.h2 for row in safe.front} == pytest.approx(best)
    assert "a -- b" in free.choice.links
    assert safe.choice is None or "a -- b" not in safe.choice.links


def radius(plant, result, failed):
    """Of the loop with u = Kp·e + Ki·Σe + CW·0.4·Σe_j, less the failed links."""
    names, eye = list(result.nodes), np.eye(len(plant))
    Kp, Ki = np.array([node.C.rho for node in result.nodes.values()]).T
    feed = np.diag(Ki)
    for i, node in result.nodes.items():
        for j, term in node.CW.items():
            feed[names.index(i), names.index(j)] = 0.4 * term.rho[0] * ((j, i) not in failed)
    return abs(np.linalg.eigvals(np.block([[plant - np.diag(Kp), feed], [-eye, eye]]))).max()


@pytest.mark.parametrize(
    ("study", "arguments", "words"),
    [
        (dvrft.search, {"periods": [1, 0]}, "a period cannot be 0"),
        (dvrft.search, {"periods": "1,2"}, "give a list"),
        (dvrft.search, {"budget": float("nan")}, "the budget cannot be nan"),
        (dvrft.search, {"max_links": 1.5}, "whole number"),
        (dvrft.margins, {"up_to": 0}, "from 2 to 200"),
        (dvrft.compare, {"runs": 1.5}, "whole number"),
        (dvrft.compare, {"sweep": ("loss", 0.1)}, "a key and its values"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cure(study, arguments, words):
    with pytest.raises(dvrft.InputError, match=words):
        study("paper-two", **arguments)


def test_a_measured_link_is_replayed_exactly_and_its_estimates_are_stated(tmp_path):
    cells = np.random.default_rng(0).choice(["1", "2", "3", ""], (2000, 2), p=[0.48, 0.24, 0.08, 0.2])
    np.savetxt(tmp_path / "net.csv", cells, "%s", ",", header="a -> b,b -> a", comments="")
    changes = {"topologies.full.arrivals": str(tmp_path / "net.csv"), "defaults.step": 1}
    result = dvrft.run(ROTATION.changed(changes))

    y, integral, sent = np.zeros(2), np.zeros(2), []
    for t in range(30):
        assert [result.response["y"][i][t] for i in "ab"] == pytest.approx(y, abs=1e-12)
        sent.append(0.4 * integral)
        arrived = [[s for s in range(t + 1) if cells[s, k] and s + int(cells[s, k]) <= t] for k in (1, 0)]
        heard = [sent[max(own)][k] if own else 0 for own, k in zip(arrived, (1, 0), strict=True)]
        u = 0.4 * (1 - y) + 0.2 * integral + np.multiply([-0.7, 0.7], heard)
        y, integral = [[0.5, 0.7], [-0.7, 0.5]] @ y + u, integral + 1 - y

    stated = {f"{link.sender} -> {link.receiver}": link.impairments for link in result.links}
    for keys in stated.values():
        assert (keys["delay"], keys["loss"], *keys["jitter"]) == pytest.approx(
            (1, 0.2, 0.6, 0.3, 0.1), abs=0.03
        )
    by_keys = dvrft.run(ROTATION.changed({"topologies.full.per_link": stated}))
    assert by_keys.closed_loop.on_links.h2 == result.closed_loop.on_links.h2

    folder = result.save(tmp_path / "out", report=False)
    (tmp_path / "net.csv").unlink()
    assert dvrft.margins(folder / "scenario.resolved.toml", up_to=2).h2 == result.closed_loop.on_links.h2
    shutil.rmtree(folder / "scenario.files")
    assert dvrft.load(folder).to_control().nstates == result.to_control().nstates


def test_a_search_keeps_jitter_and_phase_in_its_block():
    scenario = dvrft.Scenario.load("paper-two").changed(
        {"topologies.full": {"jitter": [0.5, 0.5], "period": 4, "phase": 3}}
    )
    found = dvrft.search(scenario, periods=[2], max_links=1)
    table = tomllib.loads(found.block)["topologies"]["best-1"]
    assert (table["jitter"], table["period"], table["phase"]) == ([0.5, 0.5], 2, 1)
    assert (
        dvrft.run(scenario.changed({"topologies.t": table}), topology="t").closed_loop.on_links.h2
        == found.choice.h2
    )


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"jitter": [0.6, 0.3]}, "add up to 0.9"),
        ({"period": 2, "phase": 2}, "keep the phase under the period"),
    ],
)
def test_link_keys_that_cannot_be_are_refused(keys, complaint):
    with pytest.raises(dvrft.InputError, match=f"topologies.full.*{complaint}"):
        ROTATION.changed({"topologies.full": keys})
