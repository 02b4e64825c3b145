"""The model of a tightly coupled network from its log, against the plant that python-control simulates."""

import control
import numpy as np
import pytest
from memory import network_of
from scipy.signal import lfilter

from dvrft_core.analysis.models import estimate_models
from dvrft_core.identification import POOR_FIT, identify, network
from dvrft_core.identification.assembled import AssembledModel

NAMES = "abcd"
CHAIN = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"]}
TIES = np.diag([1.0, 1.4, 0.8], 1) + np.diag([1.0, 1.4, 0.8], -1)
LAPLACIAN, ONE, NONE = np.diag(TIES.sum(axis=1)) - TIES, np.eye(4), np.zeros((4, 4))
POINTS = np.exp(1j * np.geomspace(0.01, 0.2, 8))


def sampled(A, B):
    return control.c2d(control.ss(A, B, np.hstack([ONE, NONE]), 0), 1)


# Voltages that stiff lines hold together; and masses that only springs hold, so that the whole drifts.
MICROGRID = sampled(
    np.block(
        [[-0.8 * LAPLACIAN - 0.004 * ONE, 0.045 * ONE], [-0.05 * ONE, -np.diag([2, 3, 1.5, 2.5]) / 100]]
    ),
    np.vstack([NONE, 0.05 * ONE]),
)
FREE_MASSES = sampled(np.block([[NONE, ONE], [-0.1 * LAPLACIAN, -0.5 * ONE]]), np.vstack([NONE, 0.1 * ONE]))


def log(plant, noise, seed=0, load=0.0, samples=1500):
    random = np.random.default_rng(seed)
    u = random.choice([-1.0, 1.0], (4, samples // 6)).repeat(6, axis=1)
    d = load * lfilter([0.2], [1, -0.98], random.normal(size=u.shape))
    y = np.array(control.forced_response(plant, U=u + d).outputs)
    y += noise * y.std() * random.normal(size=y.shape)
    return {kind: dict(zip(NAMES, x[:, 200:] + 50, strict=True)) for kind, x in (("u", u), ("y", y))}


def is_stable(plant, Kp, Ki):
    G = plant if isinstance(plant, control.StateSpace) else control.ss(*plant.system, 1)
    return abs(control.feedback(G * control.ss(ONE, Ki * ONE, ONE, Kp * ONE, 1), ONE).poles()).max() < 1


@pytest.mark.parametrize(("noise", "load"), [(0, 0), (0.001, 0), (0.02, 0), (0.002, 0.05)])
@pytest.mark.parametrize(("plant", "gains"), [(MICROGRID, (0.3, 0.003)), (FREE_MASSES, (0.4, 0.01))])
def test_a_passive_network_is_judged_rightly_however_clean_its_log(plant, gains, noise, load):
    found = identify(log(plant, noise, load=load), CHAIN)
    assert min(found.fits.values()) > 0.8
    assert not found.faults
    for factor, stable in ((1, True), (100, False), (-1, False)):
        tried = factor * np.array(gains)
        assert {is_stable(model, *tried) for model in (plant, *found.plants)} == {stable}
    # Each direction counts alike, also those in which the lines hardly let the outputs part.
    true = plant(POINTS).transpose(2, 0, 1)
    errors = np.linalg.solve(true, found.plants[0].response(POINTS) - true)
    assert np.linalg.norm(errors, 2, axis=(1, 2)).max() < 0.02 + 12 * noise + 4 * load


@pytest.mark.parametrize("seed", [2, 3])
def test_no_spare_modes_follow_a_load(seed):
    plant = identify(log(MICROGRID, 0.002, seed, load=0.05), CHAIN).plants[0]
    true = MICROGRID(POINTS).transpose(2, 0, 1)
    assert np.linalg.norm(np.linalg.solve(true, plant.response(POINTS) - true), 2, axis=(1, 2)).max() < 0.25


def test_the_rivals_of_a_whole_model_lie_about_as_far_off_as_the_truth_may():
    best, *rivals = (plant.response(POINTS) for plant in identify(log(MICROGRID, 0.01), CHAIN).plants)
    error = np.linalg.norm(best - MICROGRID(POINTS).transpose(2, 0, 1))
    assert all(error < np.linalg.norm(rival - best) < 4 * error for rival in rivals)


def models_of(record):
    nodes = {i: {"neighbours": near, "data": {"file": "a.csv", "u": 1, "y": 2}} for i, near in CHAIN.items()}
    return estimate_models(network_of({"defaults": {"T": "0.1/(q-0.9)"}, "nodes": nodes}), record)


def test_a_whole_model_gives_the_noise_and_is_tested_on_a_second_log():
    record, clean = log(MICROGRID, 0.01), log(MICROGRID, 0)
    models, noise = models_of(record), 0.01 * np.std(list(clean["y"].values()))
    assert models.noise == pytest.approx(dict.fromkeys(NAMES, noise), rel=0.15)
    assert models.outputs(record)["b"] == pytest.approx(clean["y"]["b"], abs=2 * noise)
    assert min(models.validated(log(MICROGRID, 0.01, seed=1)).validation_fits.values()) > 0.95
    assert max(models.validated(log(-MICROGRID, 0.01, seed=1)).validation_fits.values()) < POOR_FIT


def test_a_sparse_network_keeps_its_nodes_models_and_their_dead_times():
    canal = log(control.ss(ONE, 0.02 * ONE, ONE, 0, 1), 0)
    u, random = np.array(list(canal["u"].values())) - 50, np.random.default_rng(0)
    levels = 0.02 * np.cumsum(
        np.pad(u, ((0, 0), (9, 0)))[:, :-9] - np.pad(u, ((0, 1), (1, 0)))[1:, :-1], axis=1
    )
    canal["y"] = dict(zip(NAMES, levels + 0.01 * random.normal(size=u.shape), strict=True))
    found = identify(canal, CHAIN)
    for part in found.subsystems[0].values():
        assert part.G(POINTS) == pytest.approx(0.02 / (POINTS - 1) / POINTS**8, rel=0.02)


def test_an_assembly_that_diverges_gives_no_verdict_where_no_whole_model_can_be_had(monkeypatch):
    monkeypatch.setattr(network, "_MOST_NODES", 3)
    monkeypatch.setattr(AssembledModel, "errors", lambda _, record: 1.01 ** np.arange(1300) * np.ones((4, 1)))
    assert "together they diverge" in str(
        *models_of(log(control.ss(0.5 * ONE, ONE, ONE, 0, 1), 0.01)).warnings
    )


def test_the_simulation_of_an_assembly_passes_each_nodes_error_round_the_network():
    coupled = control.ss(0.6 * ONE + 0.1 * TIES, ONE, ONE, 0, 1)
    found = identify(record := log(coupled, 0.002), CHAIN)
    record["y"]["a"] = record["y"]["a"] + (fault := np.sin(np.arange(1300) / 3))
    # The neighbour's own model hears the faulty sensor. A simulation of the whole does not.
    assert found.local_errors(record)[1].std() > 0.1
    assert found.errors(record)[:, 100:] == pytest.approx(np.outer([1, 0, 0, 0], fault)[:, 100:], abs=0.1)


def test_a_network_that_is_truly_unstable_is_not_made_stable():
    plant = control.ss(0.93 * ONE + 0.06 * TIES, 0.1 * ONE, ONE, 0, 1)
    assert abs(plant.poles()).max() > 1.02
    r, noise = (
        np.array(list(log(plant * 0, 0)["u"].values())) - 50,
        np.random.default_rng(1).normal(size=(4, 1300)),
    )
    y = control.forced_response(control.feedback(2 * plant, ONE), U=r - 0.01 * noise).outputs + 0.01 * noise
    found = identify(
        {kind: dict(zip(NAMES, x, strict=True)) for kind, x in (("u", 2 * (r - y)), ("y", y))}, CHAIN
    )
    for gains, stable in (((2, 0.05), True), ((0.1, 0.001), False)):
        assert {is_stable(model, *gains) for model in (plant, *found.plants)} == {stable}
