"""The loop on limited links, against published figures and the second moments of hand-written equations."""

import tomllib
from itertools import compress, pairwise, product
from math import lcm
from pathlib import Path

import numpy as np
import pytest
from memory import network_of

from dvrft_core.analysis.assessment import Verdict, assess
from dvrft_core.analysis.mismatch import Scorer
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.on_links.link_margins import TunedLoop
from dvrft_core.analysis.on_links.step_errors import step_ise
from dvrft_core.analysis.on_links.verdict import LinkScorer
from dvrft_core.analysis.scale import Scale
from dvrft_core.loop.controller import Stepper, tuned_controller
from dvrft_core.loop.links import Impairment, Receiver, Transmitter, drawn_delays, lost_samples
from dvrft_core.lti.simulation import simulate
from dvrft_core.scenario.topology import Topology

SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"
AB, BA = ("a", "b"), ("b", "a")


class Loop:
    """A network with given gains, on its full topology."""

    def __init__(self, table, gains):
        self.network = network_of(table)
        self.links = list(self.network.spec.topology("full").links)
        problems = self.network.problems(self.network.spec.topology("full"))
        self.controllers = [tuned_controller(p, np.array(gains(i, p), float)) for i, p in problems.items()]
        self.scorer = LinkScorer(self.network.plant, self.network.reference_model)

    def tuned(self, **keys):
        return TunedLoop([self.scorer], self.controllers, dict.fromkeys(self.links, Impairment(**keys)))

    def assessed(self, *rivals, **keys):
        models = ModelSet(self.network, [loop.network.plant for loop in (self, *rivals)])
        return assess(models, self.controllers, Topology("", dict.fromkeys(self.links, Impairment(**keys))))

    def on(self, *each, **keys):
        limits = [Impairment(**own) for own in each or [keys] * len(self.links)]
        return self.scorer.score(self.controllers, dict(zip(self.links, limits, strict=True)))


def receiver_of(link, samples, seed):
    return Receiver(drawn_delays(link, samples, np.random.default_rng(seed)))


def shipped(name):
    return tomllib.loads((SCENARIOS / f"{name}.toml").read_text())


def nine():
    poles = dict(zip("123456789", [0.55, 0.2, 0.7, 0.35, 0.8, 0.5, 0.15, 0.65, 0.4], strict=True))
    return Loop(shipped("paper-nine"), lambda i, p: [0.4, 0.4 * (1 - poles[i])] + [-0.1] * len(p.incoming))


def rotation(w=0.7):
    nodes = {
        "a": {"G": "1/(q-0.5)", "W": {"b": f"{w}/(q-0.5)"}},
        "b": {"G": "1/(q-0.5)", "W": {"a": f"-{w}/(q-0.5)"}},
    }
    table = {"defaults": {"T": "0.4/(q-0.6)"}, "nodes": nodes}
    return Loop(table, lambda i, p: [0.4, 0.2, -w if i == "a" else w])


def by_kronecker(ab, ba, w=0.7):
    """The h2 of `rotation`, or None if unstable, from the whole matrix that maps its second moments."""
    links = [Impairment(**ab), Impairment(**ba)]
    ends = np.cumsum([6, 1 + links[0].delay, 1 + links[1].delay])
    n = ends[-1]

    def step(arrives):
        y, integral, wanted, *lines, r = np.split(np.eye(n + 2), [2, 4, *ends])
        held = [0.4 * integral[k] if arrives[k] else lines[k][0] for k in (0, 1)]
        lines = [np.vstack([value, line[:-1]]) for value, line in zip(held, lines, strict=True)]
        u = 0.4 * (r - y) + 0.2 * integral + np.array([-w * lines[1][-1], w * lines[0][-1]])
        plant = np.array([[0.5, w], [-w, 0.5]])
        return np.split(np.vstack([plant @ y + u, integral + r - y, 0.6 * wanted + 0.4 * r, *lines]), [n], 1)

    def chain(link):
        stays = 1 - 1 / link.burst if link.burst else link.loss
        fails = link.loss * (1 - stays) / (1 - link.loss)
        return np.array([[1 - fails, fails], [1 - stays, stays]])

    jump, shares = np.kron(*map(chain, links)), np.kron(*([1 - k.loss, k.loss] for k in links))
    phases = []
    for t in range(lcm(*(link.period for link in links))):
        due = np.array([t % link.period == link.phase for link in links])
        modes = [step(due & up) for up in product([True, False], repeat=2)]
        M = np.hstack([np.kron(jump[k, :, None], np.kron(A, A)) for k, (A, _) in enumerate(modes)])
        c = sum(shares[k] * np.kron(jump[k], (B @ B.T).ravel()) for k, (_, B) in enumerate(modes))
        phases.append((M, c))
    whole, source = phases[0]
    for M, c in phases[1:]:
        whole, source = M @ whole, M @ source + c
    if abs(np.linalg.eigvals(whole)).max() >= 1:
        return None
    X, C, powers = np.linalg.solve(np.eye(len(whole)) - whole, source), np.eye(2, n) - np.eye(2, n, 4), []
    for M, c in phases:
        powers.append(np.trace(C @ X.reshape(4, n, n).sum(axis=0) @ C.T))
        X = M @ X + c
    return np.mean(powers) ** 0.5


@pytest.mark.parametrize(
    ("keys", "method", "of_nine", "of_rotation"),
    [
        ({"loss": 0.5}, "mean-square", 0.2216, 0.7326),
        ({"loss": 0.8}, "mean-square", 0.3180, 1.1763),
        ({"period": 2}, "periodic", 0.1741, 0.5305),
        ({"period": 4}, "periodic", 0.2986, 0.9146),
    ],
)
def test_the_known_figures(keys, method, of_nine, of_rotation):
    for loop, h2 in ((nine(), of_nine), (rotation(), of_rotation)):
        found = loop.on(**keys)
        assert (found.stable, found.method, found.interval) == (True, method, None)
        assert found.h2 == pytest.approx(h2, abs=6e-5)


def by_ages(jitter, w=0.7):
    """The h2 of `rotation` under jitter, from a chain in which the mode is the age of each value held."""
    J, n = len(jitter), 6 + 2 * (len(jitter) - 1)
    # A message that is still on its way after k − 1 samples arrives after k with this chance.
    hazard = np.divide(jitter, np.cumsum(jitter[::-1])[::-1])
    chain = np.zeros((J, J))
    for age, new in product(range(J), repeat=2):
        chain[age, new] = np.prod(1 - hazard[:new]) * (hazard[new] if new <= age else new == age + 1)

    def step(ages):
        y, integral, wanted, past, r = np.split(np.eye(n + 2), [2, 4, 6, n])
        sent = np.vstack([0.4 * integral, past])
        u = 0.4 * (r - y) + 0.2 * integral + np.array([-w * sent[2 * ages[1] + 1], w * sent[2 * ages[0]]])
        plant = np.array([[0.5, w], [-w, 0.5]])
        return np.split(
            np.vstack([plant @ y + u, integral + r - y, 0.6 * wanted + 0.4 * r, sent[:-2]]), [n], 1
        )

    jump, modes = np.kron(chain, chain), [step(ages) for ages in product(range(J), repeat=2)]
    shares = np.linalg.matrix_power(jump, 50)[0]
    M = np.hstack([np.kron(jump[k, :, None], np.kron(A, A)) for k, (A, _) in enumerate(modes)])
    c = sum(shares[k] * np.kron(jump[k], (B @ B.T).ravel()) for k, (_, B) in enumerate(modes))
    X, C = (
        np.linalg.solve(np.eye(len(M)) - M, c).reshape(-1, n, n).sum(axis=0),
        np.eye(2, n) - np.eye(2, n, 4),
    )
    return np.trace(C @ X @ C.T) ** 0.5


@pytest.mark.parametrize("jitter", [(0.6, 0.3, 0.1), (0.2, 0.8), (0.0, 0.5, 0.5)])
def test_jitter_is_exact(jitter):
    found = rotation().on(jitter=jitter)
    assert (found.stable, found.method) == (True, "mean-square")
    assert found.h2 == pytest.approx(by_ages(jitter), rel=1e-6)


def test_jitter_with_losses_is_the_same_by_each_exact_method():
    keys = {"jitter": (0.6, 0.3, 0.1), "loss": 0.2, "period": 2, "delay": 1}
    independent, as_chain = (
        rotation().on(keys | own, keys | own | {"phase": 1}) for own in ({}, {"burst": 1.25})
    )
    assert (independent.method, as_chain.method) == ("periodic", "markov")
    assert as_chain.h2 == pytest.approx(independent.h2, rel=1e-6)


def test_links_that_take_turns_differ_from_links_that_send_together():
    together, in_turn = ([{"period": 3, "loss": 0.2}, {"period": 3, "phase": phase}] for phase in (0, 1))
    assert rotation().on(*in_turn).h2 == pytest.approx(by_kronecker(*in_turn), rel=1e-6)
    assert rotation().on(*in_turn).h2 != pytest.approx(rotation().on(*together).h2, rel=1e-3)


def test_jitter_in_bursts_agrees_with_the_nodes_own_stepping_and_with_the_simulation():
    loop, keys = rotation(), {"jitter": (0.5, 0.2, 0.3), "loss": 0.2, "burst": 3}
    exact, simulated = loop.on(**keys).h2, loop.on(**keys, threshold=1e-12)
    assert rms(stepped(loop, Impairment(**keys), 30_000)) == pytest.approx(exact, rel=0.03)
    assert simulated.method == "simulated"
    assert simulated.h2 == pytest.approx(exact, rel=0.02)


def squared_errors_of_rotation(link, step, trials):
    """Of each trial, summed over a step at each node, from the loop's own equations."""
    random, total, samples = np.random.default_rng(0), np.zeros(trials), 80
    for unit in np.eye(2):
        r, d = (unit, 0) if step == "setpoint" else (0, unit)
        y, integral, held = np.zeros((3, trials, 2))
        down = np.reshape([lost_samples(link, samples, random) for _ in range(2 * trials)], (trials, 2, -1))
        line = [held] * link.delay
        for t in range(samples):
            is_due = (t + np.arange(trials)[:, None]) % link.period == 0
            line.append(held := np.where(is_due & ~down[:, :, t], 0.4 * integral, held))
            e = r - y
            u = 0.4 * e + 0.2 * integral + line.pop(0)[:, ::-1] * [-0.7, 0.7]
            y, integral = y @ [[0.5, -0.7], [0.7, 0.5]] + u + d, integral + e
            total += np.sum(e**2, axis=1)
    return total


@pytest.mark.parametrize("step", ["setpoint", "load"])
@pytest.mark.parametrize(
    "keys", [{}, {"period": 2}, {"loss": 0.4, "delay": 1}, {"loss": 0.3, "burst": 3, "period": 2}]
)
def test_the_expected_squared_error_after_a_step_is_that_of_many_trials(step, keys):
    loop, link, ones = rotation(), Impairment(**keys), dict.fromkeys("ab", 1.0)
    scale = Scale(source="given", u=ones, y=ones)
    found = step_ise(loop.network.plant, loop.controllers, dict.fromkeys(loop.links, link), scale, step)
    trials = squared_errors_of_rotation(link, step, 6000 if link.loss else 2)
    error = 3 * trials.std() / len(trials) ** 0.5 * bool(link.loss)
    assert abs(found - trials.mean()) < error + 1e-6 < 0.03 * found


@pytest.mark.parametrize(
    "keys",
    [
        {"delay": 2, "period": 3},
        {"loss": 0.5, "period": 2},
        {"loss": 0.4, "burst": 5, "delay": 1},
        {"jitter": (0.3, 0.2, 0.5), "loss": 0.2},
        {"jitter": (0.2, 0, 0.3, 0.5), "loss": 0.4, "burst": 5, "period": 2, "phase": 1},
    ],
)
def test_a_links_mean_response_is_what_it_passes_of_a_sine(keys):
    link, t = Impairment(**keys), np.arange(60_000)
    sender, receiver, heard = Transmitter(link), receiver_of(link, len(t), 0), []
    for k, value in enumerate(np.cos(0.3 * t)):
        receiver.put(k, sender.offer(k, value))
        heard.append(receiver.take(k))
    passed = 2 * np.mean(heard * np.exp(-0.3j * t))
    assert link.mean_response(np.exp(0.3j)) == pytest.approx(passed, abs=0.015)


def test_mean_square_stability_ends_where_it_is_known_to():
    assert [rotation().on(loss=loss).stable for loss in (0.88, 0.89)] == [True, False]


@pytest.mark.parametrize(
    ("ab", "ba", "method"),
    [
        ({"loss": 0.3, "delay": 1}, {"loss": 0.6}, "mean-square"),
        ({"period": 2, "delay": 1}, {"period": 3}, "periodic"),
        ({"period": 2, "loss": 0.4}, {"period": 3, "loss": 0.2, "delay": 1}, "periodic"),
        ({"period": 4, "loss": 0.7}, {"period": 4, "loss": 0.7}, "periodic"),
        ({"loss": 0.3, "burst": 4}, {"loss": 0.5, "burst": 3, "delay": 1}, "markov"),
        ({"loss": 0.3, "burst": 4, "period": 2}, {"loss": 0.2}, "markov"),
        ({"loss": 0.7, "burst": 40}, {"loss": 0.7, "burst": 40}, "markov"),
    ],
)
def test_mixed_limits_against_the_whole_moment_matrix(ab, ba, method):
    found, h2 = rotation().on(ab, ba), by_kronecker(ab, ba)
    assert (found.stable, found.method) == (h2 is not None, method)
    assert found.h2 == (h2 and pytest.approx(h2, rel=1e-6))


def slow():
    nodes = {i: {"G": "1/(300*s+1)^2", "W": {j: "0.4/(200*s+1)"}} for i, j in (AB, BA)}
    table = {"sample_time": 1, "defaults": {"T": "1/(400*s+1)^2"}, "nodes": nodes}
    return Loop(table, lambda i, p: [0.5, 0.001, -0.3])


def coupled():
    """Its links carry both o and p."""
    return Loop(shipped("coupled-reference"), lambda i, p: [0.3, 0.1, -0.1, 0.1, -0.05])


@pytest.mark.parametrize("loop", [slow, coupled])
def test_bursts_that_are_no_longer_than_chance_are_independent_losses(loop):
    chain, independent = loop().on(loss=0.75, burst=4, period=2), loop().on(loss=0.75, period=2)
    assert (chain.method, independent.method) == ("markov", "periodic")
    assert chain.h2 == pytest.approx(independent.h2, rel=1e-6)


@pytest.mark.parametrize("loop", [slow, coupled, nine])
def test_an_outage_ends_so_the_delayed_loop_is_judged(loop):
    loop = loop()
    links = dict.fromkeys(loop.links, Impairment(delay=7))
    linear = Scorer(loop.network.plant, loop.network.reference_model).score(loop.controllers, links, False)
    assert loop.on(delay=7, outage=(5, 50)).h2 == pytest.approx(linear.h2, rel=1e-7)


def test_a_link_that_loses_everything_is_one_that_is_not_there():
    alone = Loop(shipped("paper-two"), lambda i, p: [0.4, 0.2, 0.0])
    assert Loop(shipped("paper-two"), lambda i, p: [0.4, 0.2, -0.3]).on(loss=1).h2 == pytest.approx(
        alone.on().h2
    )


def test_an_integrator_that_feeds_only_a_silent_link_is_no_instability_but_one_that_it_feeds_is():
    table = shipped("paper-two")
    table["defaults"] = {"controller": "p", "coupling": "p"}
    assert Loop(table, lambda i, p: [0.3, -0.1]).on(loss=1).stable
    table["defaults"] = {"controller": "p", "coupling": "pi"}
    assert Loop(table, lambda i, p: [0.3, -0.1, 0.01]).on(loss=1).stable is False


def stepped(loop, link, samples):
    """The mismatch of a run under white references, by the classes that the node processes use."""
    A, B, C, _ = loop.network.plant.system
    r = np.random.default_rng(1).standard_normal((samples, len(C)))
    nodes = [(block, Stepper(block)) for block in loop.controllers]
    ends = {
        port: (Transmitter(link), receiver_of(link, samples, loop.links.index(port[1:])))
        for block in loop.controllers
        for port in block.outputs[1:]
    }
    x, y = np.zeros(len(A)), np.zeros_like(r)
    for t in range(samples):
        y[t] = C @ x
        for (block, node), error in zip(nodes, r[t] - y[t], strict=True):
            node.inputs[0] = error
            for port, value in zip(block.outputs[1:], node.outputs()[1:], strict=True):
                ends[port][1].put(t, ends[port][0].offer(t, value))
        for block, node in nodes:
            node.inputs[1:] = [ends[port][1].take(t) for port in block.inputs[1:]]
        x = A @ x + B @ [node.outputs()[0] for _, node in nodes]
        for _, node in nodes:
            node.advance()
    return y - simulate(loop.network.reference_model.system, r)


def rms(mismatch):
    return np.sqrt(np.mean(np.sum(mismatch**2, axis=1)))


@pytest.mark.parametrize("keys", [{}, {"loss": 0.4}, {"period": 2, "loss": 0.2, "burst": 3}])
def test_rounding_stays_within_its_bound(keys):
    loop = rotation()
    found = loop.on(quantum=0.2, **keys)
    assert (found.stable, found.method) == (True, "bounded")
    assert found.h2 == pytest.approx(loop.on(**keys).h2, abs=1e-9)
    rounded, beneath = (stepped(loop, Impairment(quantum=size, **keys), 1000) for size in (0.2, 0))
    assert rms(rounded - beneath) < found.interval[1] - found.h2 < 25 * rms(rounded - beneath)


def test_a_threshold_is_bounded_unless_its_messages_may_be_lost():
    loop = rotation()
    found = loop.on(threshold=0.1)
    assert (found.stable, found.method) == (True, "bounded")
    assert rms(stepped(loop, Impairment(threshold=0.1), 1000)) < found.interval[1]
    found = loop.on(threshold=0.5, loss=0.3)
    assert (found.stable, found.method) == (None, "simulated")
    assert found.h2 == pytest.approx(rms(stepped(loop, Impairment(threshold=0.5, loss=0.3), 8000)), rel=0.04)
    assert loop.on(threshold=0.5, loss=0.95).stable is False


def test_many_bursty_links_are_simulated_with_an_interval():
    found = nine().on(loss=0.5, burst=2)
    assert (found.stable, found.method) == (None, "simulated")
    low, high = found.interval
    assert low < found.h2 < high < 1.02 * low
    assert abs(found.h2 - 0.2216) < 3 * (high - low) / 4, "three standard errors"


def test_a_verdict_on_links_stands_only_if_the_rivals_share_it():
    assert rotation().assessed(rotation(0.69), loss=0.8).verdict is Verdict.POOR_MATCH
    doubted = rotation().assessed(rotation(0.6), loss=0.88)
    assert (doubted.linear.stable, doubted.on_links.stable, doubted.on_links.h2) == (True, None, None)
    assert doubted.verdict is Verdict.UNPROVEN
    assert [warning.kind for warning in doubted.warnings] == ["models disagree"]


def test_gains_that_need_their_period_are_stable_with_a_doubt():
    assert by_kronecker({}, {}, w=0.9) is None
    assert by_kronecker({"period": 2}, {"period": 2}, w=0.9) is not None
    assert rotation(0.9).assessed().verdict is Verdict.UNSTABLE
    assert rotation(0.9).assessed(period=2).verdict is Verdict.NEEDS_ITS_LIMITS


def test_a_loop_that_runs_away_during_an_outage_is_warned_of():
    assert [found.kind for found in rotation(0.86).assessed(outage=(5, 9)).warnings] == ["unstable outage"]
    assert not rotation().assessed(outage=(5, 9)).warnings


def last_stable(values, is_stable):
    return next((good for good, bad in pairwise(values) if not is_stable(bad)), None)


@pytest.mark.parametrize("base", [{}, {"loss": 0.2, "delay": 1}])
@pytest.mark.parametrize("which", [[AB], [AB, BA]])
def test_margins_against_the_whole_moment_matrix(base, which):
    def is_stable(**keys):
        return by_kronecker(*({**base, **keys} if link in which else base for link in (AB, BA))) is not None

    loop = rotation().tuned(**base)
    delay = last_stable(range(3), lambda more: is_stable(delay=base.get("delay", 0) + more))
    assert loop.delay_margin(which, 2) == delay
    assert loop.period_margin(which, 7) == last_stable(range(1, 8), lambda period: is_stable(period=period))
    loss = loop.loss_margin(which)
    assert is_stable(loss=loss or 0.99)
    assert loss is None or not is_stable(loss=loss + 0.001)


def test_a_margin_ends_at_the_first_unstable_value_though_later_ones_are_stable():
    loop = rotation()
    stable = [loop.on(delay=delay).stable for delay in range(15)]
    assert True in stable[stable.index(False) :]
    assert loop.tuned().delay_margin([AB, BA], 14) == stable.index(False) - 1


@pytest.mark.parametrize("base", [{}, {"loss": 0.3, "period": 2}])
def test_no_link_with_a_limit_is_called_harmless(base):
    loops = [rotation(w).tuned(**base) for w in (0.1, 0.3, 0.45, 0.6, 0.7)]
    harmless = [loop.is_harmless(AB, memory=5) for loop in loops]
    assert harmless[0]
    assert not harmless[-1]
    for loop in compress(loops, harmless):
        assert (loop.delay_margin([AB], 12), loop.period_margin([AB], 12), loop.loss_margin([AB])) == (
            None,
        ) * 3


def test_a_signal_that_passes_straight_from_one_link_into_another():
    """a's error moves b's input at once, and so c's error, which d hears."""
    nodes = {"a": {}, "b": {"neighbours": ["a"]}, "c": {"cross": {"b": "0.8"}}, "d": {"neighbours": ["c"]}}
    table = {"defaults": {"G": "1/(q-0.5)", "T": "0.4/(q-0.6)"}, "tuning": {"link_signal": "error"}}
    loop = Loop(
        {**table, "nodes": nodes},
        lambda i, p: [0.4, 0.2, *(0.8 * (j + i in ("ab", "cd")) for j in p.incoming)],
    )
    exact, simulated = loop.on(loss=0.5), loop.on(loss=0.5, threshold=1e-9)
    assert loop.on(loss=0.5, burst=2).h2 == pytest.approx(exact.h2)
    assert (exact.method, simulated.method) == ("mean-square", "simulated")
    assert simulated.h2 == pytest.approx(exact.h2, rel=0.015)
