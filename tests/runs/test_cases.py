"""The cases with known answers, through the real command and real processes."""

import numpy as np
import pytest
from commands import dvrft, gains, result_of, sets

POLES = dict(zip("123456789", [0.55, 0.2, 0.7, 0.35, 0.8, 0.5, 0.15, 0.65, 0.4], strict=True))


def test_clean_data_give_the_papers_ideal_controller(tmp_path):
    result = result_of("run", "paper-nine", *sets(experiment__noise_std=0), cwd=tmp_path)
    for name, node in result["nodes"].items():
        assert node["C"]["rho"] == pytest.approx([0.4, 0.4 * (1 - POLES[name])], abs=1e-9)
        assert [term["rho"] for term in node["CW"].values()] == [pytest.approx([-0.1], abs=1e-9)] * len(
            node["CW"]
        )
    assert result["closed_loop"]["stable"] is True
    assert result["closed_loop"]["hinf"] < 1e-8
    assert len({node["pid"] for node in result["nodes"].values()}) == 9
    assert len(result["links"]) == 24


def test_the_papers_monte_carlo_study(tmp_path):
    result = result_of("compare", "paper-nine", "--runs", 100, cwd=tmp_path)
    medians = {name: np.median(runs["h2"]) for name, runs in result["topologies"].items()}
    assert medians == pytest.approx({"full": 0.04, "reduced": 0.18, "decentralized": 0.31}, abs=0.006)
    assert [len(runs["links"]) for runs in result["topologies"].values()] == [24, 16, 0]


@pytest.mark.parametrize("where", ["shipped", "shared"])
def test_a_coupled_reference_model_is_met_exactly(where, request, tmp_path):
    source = (
        "coupled-reference"
        if where == "shipped"
        else request.getfixturevalue("cases") / "coupled-reference.toml"
    )
    result = result_of("run", source, cwd=tmp_path)
    assert result["closed_loop"]["stable"] is True
    assert result["closed_loop"]["hinf"] < 1e-8
    assert result["warnings"] == []


def test_matlabs_example_and_its_slow_unstable_pole(cases, tmp_path):
    result = result_of("run", cases / "integrating-plant.toml", cwd=tmp_path, status=3)
    [node] = result["nodes"].values()
    assert node["C"]["rho"] == [pytest.approx(0.0667, abs=5e-5), pytest.approx(-1.92e-5, abs=5e-8)]
    assert node["cost"] * 10001 == pytest.approx(5.5912, rel=2e-4)
    assert result["closed_loop"]["stable"] is False
    assert result["closed_loop"]["h2"] is None
    assert any("Ki works against Kp" in warning for warning in result["warnings"])


FULL = [4.372785, 0.036006, 3.106474, -0.003824, 0.272173, 0.046169, -10.502782, -0.071001]
REPEATED = [4.600319, 0.036552, 3.202663, -0.004727, 0.235340, 0.046284, -10.568261, -0.071559]


@pytest.mark.parametrize(
    ("file", "topology", "stable", "expected"),
    [
        ("pilot-plant", "full", True, FULL),
        ("pilot-plant", "decentralized", False, [0.413842, -0.012901, 3.578077, 0.017722]),
        ("pilot-plant-repeat", "full", True, REPEATED),
    ],
)
def test_the_measured_pilot_plant_gives_pyvrfts_gains_and_a_verdict(
    cases, tmp_path, file, topology, stable, expected
):
    result = result_of(
        "run", cases / f"{file}.toml", "--topology", topology, cwd=tmp_path, status=0 if stable else 3
    )
    assert gains(result) == pytest.approx(expected, rel=1e-3)
    assert (result["closed_loop"]["source"], result["closed_loop"]["stable"]) == ("estimated", stable)
    assert any("poor fit" in warning for warning in result["warnings"]) != stable


def test_the_measured_heaters_run_as_they_stand(cases, tmp_path):
    result = result_of("run", cases / "two-heaters.toml", cwd=tmp_path)
    assert result["sample_time"] == pytest.approx(1.0, rel=0.01)
    assert all(gain > 0 for node in result["nodes"].values() for gain in node["C"]["rho"])
    assert result["closed_loop"]["stable"] is True


def test_records_alone_serve_compare_and_search(cases, tmp_path):
    compared = result_of("compare", cases / "pilot-plant.toml", cwd=tmp_path)
    assert (compared["source"], compared["runs"]) == ("estimated", 1)
    assert "no Monte Carlo" in compared["warnings"][0]
    assert compared["topologies"]["decentralized"]["stable"] == [False]
    found = result_of("search", cases / "pilot-plant.toml", cwd=tmp_path)
    assert found["source"] == "estimated"
    assert [row["stable"] for row in found["front"]] == [False, True]


def test_the_flexible_transmission_reaches_the_best_of_its_class(tmp_path):
    assert result_of("run", "flexible-transmission", cwd=tmp_path)["closed_loop"]["h2"] ** 2 == pytest.approx(
        0.00541, rel=0.02
    )


@pytest.mark.parametrize(
    ("name", "within"), [("quadruple-tank", 0.1), ("power-network", 0.25), ("building", 0.05)]
)
def test_a_shipped_plant_gets_a_stable_loop_near_its_reference(tmp_path, name, within):
    loop = result_of("run", name, cwd=tmp_path)["closed_loop"]
    assert loop["stable"] is True
    assert loop["relative_h2"] < within


def test_the_building_works_over_its_lossy_radios(tmp_path):
    result = result_of("run", "building", "--topology", "wireless", cwd=tmp_path)
    assert result["closed_loop"]["ideal_links"]["stable"] is True
    assert result["closed_loop"]["mismatch"] < 0.1
    assert sum(link["operation"]["lost"] for link in result["links"]) > 0


def test_the_non_minimum_phase_tank_says_what_is_wrong_and_its_cure_works(tmp_path):
    done = dvrft("run", "quadruple-tank-nmp", "--no-report", cwd=tmp_path, status=3)
    assert "UNSTABLE" in done.stdout
    assert "non-minimum-phase zero" in done.stderr
    assert "give T that zero" in done.stderr
    cure = "(1-78*s)/((78*s+1)*(150*s+1))"
    assert cure in dvrft("scenarios", "quadruple-tank-nmp", cwd=tmp_path).stdout
    assert result_of("run", "quadruple-tank-nmp", *sets(defaults__T=cure), cwd=tmp_path)["closed_loop"][
        "stable"
    ]
