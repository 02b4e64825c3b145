"""Every study draws its report on the smallest networks, where lists of one or two things are common."""

import pytest
import tomli_w
from commands import dvrft as command


def chain(count):
    nodes = {f"n{k}": {"G": f"1/(q-0.{5 + k})"} for k in range(count)}
    for k, node in enumerate(nodes.values()):
        if neighbours := [j for j in (k - 1, k + 1) if 0 <= j < count]:
            node["W"] = {f"n{j}": f"0.1/(q-0.{5 + k})" for j in neighbours}
    return {
        "defaults": {"T": "0.4/(q-0.6)"},
        "nodes": nodes,
        "experiment": {"samples": 200, "noise_std": 0.01},
    }


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("study", ["run", "tune", "compare --runs=2", "search", "margins"])
def test_a_study_writes_its_report(tmp_path, study, count):
    (tmp_path / "chain.toml").write_text(tomli_w.dumps(chain(count)))
    command(*study.split(), "chain.toml", "--out=out", cwd=tmp_path)
    if study == "tune":  # It draws none by itself.
        command("report", "out", cwd=tmp_path)
    assert "</html>" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize("count", [1, 2, 3])
def test_check_finds_the_ideal_controller_in_the_class(tmp_path, count):
    (tmp_path / "chain.toml").write_text(tomli_w.dumps(chain(count)))
    assert "the class holds the ideal controller" in command("check", "chain.toml", cwd=tmp_path).stdout
