"""Comparing topologies, and searching for the best."""

import json
import signal
import time
from dataclasses import replace

import control
import numpy as np
import pytest
from commands import dvrft as command
from commands import result_of, started

import dvrft
from coordinator.session import TuningOutcome
from dvrft.results.fields import DesignResult, Limits, LinkMargin
from dvrft.results.words import headline
from dvrft.studies.design import Designed
from dvrft.studies.study import Study
from dvrft_core.warning import RunWarning

OPEN = dvrft.Scenario.load("paper-two").changed({"nodes.a.T": "auto", "experiment.samples": 100})


def uneven(seed, rows=2, columns=3):
    """A grid whose couplings differ in size and sign, and from one direction to the other."""
    random, nodes = np.random.default_rng(seed), {}
    for row, column in np.ndindex(rows, columns):
        pole = random.uniform(0.1, 0.6)
        near = [(r, c) for r, c in np.ndindex(rows, columns) if abs(r - row) + abs(c - column) == 1]
        weights = {f"{r}{c}": 0.3 * (1 - pole) * random.uniform(-1, 1) ** 3 for r, c in near}
        nodes[f"{row}{column}"] = {
            "G": f"1/(q-{pole})",
            "W": {j: f"{w}/(q-{pole})" for j, w in weights.items()},
        }
    return dvrft.Scenario(
        nodes=nodes, defaults={"T": "0.4/(q-0.6)"}, experiment={"samples": 300, "noise_std": 0.02}
    )


def test_compare_tunes_every_topology_on_the_record_of_a_single_run():
    compared = dvrft.compare("paper-two", runs=2, topologies=["full", "one-way"])
    h2 = compared.topologies["one-way"].h2
    assert h2[0] == dvrft.run("paper-two", topology="one-way").closed_loop.h2 != h2[1]


def test_a_sweep_of_loss_is_ranked_on_the_links_and_keeps_its_runs(tmp_path):
    result = result_of(
        "compare", "paper-two", "--runs=5", "--topology=full", "--sweep=loss=0,0.5,0.95", cwd=tmp_path
    )
    columns = list(result["topologies"].values())
    medians = [np.median(column["mismatch"]) for column in columns]
    assert [column["value"] for column in columns] == [0, 0.5, 0.95]
    assert medians[0] < medians[1] < medians[2]
    assert None not in columns[0]["h2"]
    assert columns[1]["h2"] == [None] * 5
    on_links = [[run["h2"] for run in column["on_links"]] for column in columns]
    assert result["by_links"]
    assert on_links[0] == columns[0]["h2"]
    assert max(on_links[0]) < min(on_links[1]) < max(on_links[1]) < min(on_links[2])
    assert f"loss=0.95 ({np.median(on_links[2]):.3g})" in repr(dvrft.load(next(tmp_path.glob("results/*"))))


def test_an_interrupted_study_resumes_with_the_same_numbers(tmp_path):
    study = ["compare", "paper-two", "--runs=40", "--topology=full", "--json", "--no-report"]
    with started(*study, "--out=study", cwd=tmp_path) as process:
        while not any(path.read_text().count("\n") > 3 for path in tmp_path.glob("study/unfinished-*")):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 1
    resumed = command(*study, "--out=study", cwd=tmp_path)
    assert "resuming after" in resumed.stderr
    assert json.loads(resumed.stdout) == json.loads(command(*study, "--out=whole", cwd=tmp_path).stdout)
    assert not list(tmp_path.glob("study/unfinished-*"))


@pytest.mark.parametrize("seed", [0, 1])
def test_the_greedy_search_is_as_good_as_trying_everything(seed):
    greedy, everything = (dvrft.search(uneven(seed), method=method) for method in ("greedy", "auto"))
    assert (everything.method, everything.evaluated) == ("exhaustive", 2**7)
    assert greedy.evaluated < 2**7
    assert [len(row.links) for row in greedy.front] == list(range(8))
    for found, best in zip(greedy.front, everything.front, strict=True):
        assert found.h2 <= 1.05 * best.h2


def test_the_winner_meets_the_target_and_can_be_pasted(tmp_path):
    scenario = uneven(2)
    found = dvrft.search(scenario, target=0.05)
    size = len(found.choice.links)
    assert found.choice.h2 <= 0.05 < found.front[size - 1].h2
    assert found.front[1].links == [found.ranking[0].link]
    (tmp_path / "pasted.toml").write_text(scenario.to_toml() + found.block)
    assert dvrft.run(tmp_path / "pasted.toml", topology=f"best-{size}").closed_loop.h2 == found.choice.h2


def test_search_keeps_the_links_of_a_coupled_reference_model():
    assert [row.links for row in dvrft.search("coupled-reference").front] == [["a -- b"]]


def test_a_lossy_topology_cannot_hide_gains_that_are_unstable_on_ideal_links():
    changes = {"nodes.a.bounds.C.Ki": -0.001, "closed_loop.samples": 20}
    result = dvrft.compare(dvrft.Scenario.load("paper-two").changed(changes), runs=2, topologies=["lossy"])
    lossy = result.topologies["lossy"]
    assert (lossy.stable, lossy.stable_on_ideal_links, lossy.mismatch) == (
        [None] * 2,
        [False] * 2,
        [None] * 2,
    )
    assert "UNSTABLE under: lossy" in repr(result)


def test_a_sweep_of_the_load_is_scored_by_the_response():
    result = dvrft.compare(
        "paper-two", runs=1, topologies=["full"], sweep=("closed_loop.disturbance", [0, 1])
    )
    calm, loaded = (runs.mismatch[0] for runs in result.topologies.values())
    assert result.by_response
    assert loaded > 10 * calm


def test_a_sweep_reaches_each_link_and_takes_any_value(tmp_path):
    delays = {"a -> b": {"delay": 1}, "b -> a": {"delay": 1}}
    scenario = dvrft.Scenario.load("paper-two").changed({"topologies.full.per_link": delays})
    for sweep in (("delay", np.array([0, 3])), ("nodes.a.T", [control.tf(1, [k, 1]) for k in (2, 5)])):
        result = dvrft.compare(scenario, runs=1, topologies=["full"], sweep=sweep, out=tmp_path, report=False)
        assert len({runs.h2[0] for runs in result.topologies.values()}) == 2
        assert dvrft.load(tmp_path) == result


def test_compare_leaves_out_what_a_coupled_reference_model_forbids():
    result = dvrft.compare("coupled-reference", runs=1)
    assert list(result.topologies) == ["full"]
    assert "decentralized is left out" in result.warnings[0]


def test_on_a_large_network_the_choice_is_still_tuned_as_it_stands(monkeypatch):
    scenario = uneven(2, rows=1, columns=4)
    retuned = dvrft.search(scenario, max_links=2)
    monkeypatch.setattr("dvrft.studies.front._CHEAP_NODES", 3)
    reused = dvrft.search(scenario, max_links=2)
    assert reused.choice == retuned.choice
    assert [row.h2 for row in reused.front] == pytest.approx([row.h2 for row in retuned.front], rel=0.02)


def designer(poles, checked=True):
    """In the place of `Study.design`: each call chooses a T with the next of these poles."""

    def design(*_, **__):
        pole = poles.pop(0)
        settings = {"nodes": {"a": {"T": f"{1 - pole}/(q-{pole})"}}}
        figures = {"rounds": 1, "relative_gains": {"a": 1.0}, "slower": None, "faster": None}
        entry = DesignResult(block=f"# {pole}", aim="load", checked=checked, **figures)
        return Designed(entry, settings, (RunWarning("note", "", "of the design"),))

    return design


@pytest.mark.parametrize("checked", [True, False])
@pytest.mark.parametrize(("study", "arguments"), [("compare", {"runs": 1}), ("margins", {"up_to": 2})])
def test_a_checked_design_settles_the_nodes_doubts(monkeypatch, study, arguments, checked):
    monkeypatch.setattr(Study, "design", designer([0.6] * 9, checked))
    doubts = [RunWarning("poor fit", "a", "settled"), RunWarning("rank", "a", "still open")]
    monkeypatch.setattr(TuningOutcome, "warnings", doubts)
    warnings = " ".join(getattr(dvrft, study)(OPEN, **arguments).warnings)
    assert "still open" in warnings
    assert ("settled" in warnings) != checked


def test_a_resumed_study_keeps_the_design_of_its_first_run(monkeypatch, tmp_path):
    """A rig never gives the same record twice, so it would not give the same T."""

    def full_disk(*_, **__):
        raise dvrft.RunError("no space")

    study = {"topologies": ["full"], "out": tmp_path, "report": False}
    monkeypatch.setattr(Study, "design", designer([0.6, 0.7, 0.6, 0.7, 0.9]))
    unbroken = dvrft.compare(OPEN, runs=2, **study)
    with monkeypatch.context() as patch, pytest.raises(dvrft.RunError):
        patch.setattr(dvrft.Comparison, "save", full_disk)
        dvrft.compare(OPEN, runs=1, **study)
    assert dvrft.compare(OPEN, runs=2, **study) == unbroken


def test_the_headline_names_a_tight_margin_behind_a_link_that_must_not_fall_silent():
    free = {"loss": None, "period": None, "h2_without": None}
    needed = LinkMargin(sender="a", receiver="b", delay=None, stable_without=False, **free)
    tight = LinkMargin(sender="b", receiver="a", delay=2, stable_without=True, **free)
    result = dvrft.Margins(
        **{"name": "pair", "scenario": OPEN, "sample_time": 1, "warnings": [], "topology": "full"},
        **{"source": "model", "stable": True, "h2": 0.1, "range": Limits(delay=30, loss=0.99, period=30)},
        **{"links": [needed, tight], "together": tight, "nodes": []},
    )
    assert "b -> a, which may have up to 2 more sample(s) of delay" in headline(result)
    only_together = replace(result, links=[tight], together=needed)
    assert "UNSTABLE if all links fall silent" in headline(only_together)
