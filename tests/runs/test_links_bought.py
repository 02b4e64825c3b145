"""What each link buys where T is open: every study gives a topology the loop that `run` gives it."""

from itertools import pairwise

import control
import numpy as np
import pytest
from commands import dvrft as command

import dvrft

POOLS = dvrft.Scenario(
    sample_time=1.0,
    defaults={"T": "auto", "controller": "pi", "coupling": "auto", "scale": {"u": 1, "y": 1}},
    nodes={
        "a": {"G": "0.2/(q^2*(q-1))", "cross": {"b": "-0.2/(q-1)"}},
        "b": {"G": "0.3/(q*(q-1))", "cross": {"c": "-0.3/(q-1)"}},
        "c": {"G": "0.1/(q^2*(q-1))"},
    },
    experiment={"samples": 400, "input": "prbs", "hold": 3, "noise_std": 1e-4},
    tuning={"link_signal": "auto"},
    design={"aim": "load"},
    closed_loop={"samples": 20},
    topologies={"upper": {"links": ["a -- b"]}, "lower": {"links": ["b -- c"]}},
)
PAIR = dvrft.Scenario.load("paper-two")


def pools():
    q = control.tf("z")
    rows = [[0.2 / q**2, -0.2, 0], [0, 0.3 / q, -0.3], [0, 0, 0.1 / q**2]]
    return control.combine_tf([[entry / (q - 1) for entry in row] for row in rows])


def chain():
    """Node a drives b, which drives c."""
    nodes = {"a": {}, "b": {"W": {"a": "0.3/(q-0.5)"}}, "c": {"W": {"b": "0.3/(q-0.5)"}}}
    defaults = {"G": "1/(q-0.5)", "T": "0.4/(q-0.6)"}
    return dvrft.Scenario(nodes=nodes, defaults=defaults, experiment={"samples": 300, "noise_std": 0.01})


@pytest.fixture(scope="module")
def searched():
    return dvrft.search(POOLS, best=True)


@pytest.fixture(scope="module")
def compared():
    return dvrft.compare(POOLS, runs=1)


def test_the_front_is_the_best_of_every_topology_and_never_worsens(searched, compared):
    iae = {name: runs.load_iae[0] for name, runs in compared.topologies.items()}
    front = [row.load_iae for row in searched.front]
    assert front == [iae["decentralized"], min(iae["upper"], iae["lower"]), iae["full"]]
    assert all(fewer > more for fewer, more in pairwise(front))
    assert (searched.by, compared.by) == ("load", "load")
    assert [row.within_limits for row in searched.front] == [True] * 3


def test_an_entrys_block_gives_its_loop_which_is_as_good_as_it_says(searched, tmp_path):
    entry = searched.front[1]
    (tmp_path / "pasted.toml").write_text(POOLS.to_toml() + entry.block)
    result = dvrft.run(tmp_path / "pasted.toml", topology="best-1")
    found = result.closed_loop.performance
    assert (found.load_iae, found.max_sensitivity) == (entry.load_iae, entry.max_sensitivity)

    z = np.exp(1j * np.geomspace(1e-3, np.pi, 3000))
    loop = pools()(z).transpose(2, 0, 1) @ result.to_control()(z).transpose(2, 0, 1)
    Ms = np.linalg.norm(np.linalg.inv(np.eye(3) + loop), 2, axis=(1, 2)).max()
    assert Ms == pytest.approx(entry.max_sensitivity, rel=1e-3)
    assert Ms < 1.61


def test_the_yardstick_keeps_the_limits_and_is_no_worse_than_the_tuned_gains(searched):
    for row in searched.front:
        assert row.best.basis == "model-based"
        assert row.best.max_sensitivity < 1.61
        assert row.best.load_iae < 1.005 * row.load_iae


def test_the_answer_is_said_first_and_stored_whole(searched, tmp_path):
    none, one, both = (row.load_iae for row in searched.front)
    sentence = f"One of two links gives {100 * (none - one) / (none - both):.0f} % of what all give"
    assert sentence in repr(searched)
    folder = searched.save(tmp_path)
    page = (folder / "report.html").read_text()
    assert page.index(sentence) < page.index("<img")
    assert dvrft.load(folder) == searched


def test_the_yardstick_reaches_the_best_known_gains_of_the_shared_canal(cases):
    found = dvrft.compare(cases / "networks/canal.toml", runs=1, topologies=["decentralized"], best=True)
    assert found.topologies["decentralized"].best.load_iae == pytest.approx(329, rel=0.03)


def test_every_study_keeps_the_noise_limit_where_there_is_a_model_and_a_record():
    u = np.random.default_rng(0).normal(size=(300, 2))
    y = control.forced_response(control.ss([[0.9, 0.05], [0.05, 0.9]], np.eye(2), np.eye(2), 0, 1), U=u.T)
    y = y.outputs + np.random.default_rng(1).normal(0, 0.2, (2, 300))
    nodes = {
        i: {"W": {j: "0.05/(q-0.9)"}, "data": {"u": u[:, k], "y": y[k]}}
        for k, (i, j) in enumerate(["ab", "ba"])
    }
    free = dvrft.Scenario(nodes=nodes, defaults={"G": "1/(q-0.9)", "T": "auto"}, sample_time=1)
    scenario = free.changed({"design.max_noise": 0.02})
    ran = dvrft.run(scenario)
    assert ran.design.noise == pytest.approx(0.02, rel=0.1)
    assert dvrft.margins(scenario, up_to=2).design.block == ran.design.block
    assert dvrft.compare(scenario, topologies=["full"]).design.block == ran.design.block
    assert dvrft.search(scenario).front[-1].design.block == ran.design.block


def test_links_between_nodes_that_hardly_touch_buy_nothing():
    changes = {"nodes.a.W.b": "0.002/(q-0.5)", "nodes.b.W.a": "0.002/(q-0.7)"}
    found = dvrft.search(PAIR.changed(changes | {"nodes.a.T": "auto", "nodes.b.T": "auto"}), best=True)
    assert "Links buy almost nothing" in repr(found)
    assert "these links cannot help" in repr(found)
    assert found.choice.links == []


def test_a_given_t_ranks_by_h2_unless_told_otherwise():
    by_h2, by_load = (dvrft.search(chain(), by=by) for by in (None, "load"))
    assert (by_h2.by, by_load.by) == ("h2", "load")
    assert f"{by_load.front[0].load_iae:.3g} with none" in repr(by_load)
    assert f"{by_h2.front[0].h2:.3g} with none" in repr(by_h2)


def test_lossy_links_rank_by_the_expected_squared_error():
    result = dvrft.compare(PAIR, runs=1, topologies=["full"], sweep=("loss", [0, 0.8]), by="setpoint")
    ideal, lossy = (runs.on_links[0].setpoint_ise for runs in result.topologies.values())
    plant = control.ss([[0.5, 0.2], [0.15, 0.7]], np.diag([1, 0.5]), np.eye(2), 0, 1)
    ran = dvrft.run(PAIR)
    S = control.feedback(control.ss([], [], [], np.eye(2), 1), plant * ran.to_control())
    y = np.array(list(ran.closed_loop.performance.scale.y.values()))
    errors = control.step_response(np.diag(1 / y) * S * np.diag(y), np.arange(200)).outputs
    assert result.squared
    assert ideal == pytest.approx(np.sum(errors**2), rel=1e-6)
    assert f"loss=0.8 ({lossy:.3g})" in repr(result)


def test_a_directed_search_keeps_only_the_directions_that_the_plant_has():
    found = dvrft.search(chain(), directed=True, target=0.01)
    assert len(found.candidates) == 4
    assert found.choice.links == ["a -> b", "b -> c"]


def test_hops_offer_the_links_that_all_has(tmp_path):
    (tmp_path / "chain.toml").write_text(chain().to_toml())
    command("search", "chain.toml", "--hops=2", "--out=found", "--no-report", cwd=tmp_path)
    found = dvrft.load(tmp_path / "found")
    assert found.candidates == ["a -- b", "a -- c", "b -- c"]
    assert found.front[-1].h2 == dvrft.run(chain(), topology="all").closed_loop.h2
