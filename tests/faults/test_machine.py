"""Local runs on an awkward machine."""

import json
import os
import re
import subprocess

import pytest
from commands import DVRFT, gains
from sites import PAIR, numbers, undisturbed


def star(leaves):
    edge = ", ".join(f'n{k} = "0.01/(q-0.5)"' for k in range(leaves))
    text = 'format = 1\n[defaults]\nT = "0.4/(q-0.6)"\nG = "1/(q-0.5)"\n[tuning]\nmethod = "ls"\n'
    text += f"[experiment]\nsamples = 200\n[nodes.hub]\nW = {{ {edge} }}\n"
    return text + "".join(f'[nodes.n{k}]\nW = {{ hub = "0.01/(q-0.5)" }}\n' for k in range(leaves))


def test_a_temporary_path_too_long_for_socket_files(site):
    deep = site.folder / ("long " * 40) / ("é" * 100)
    deep.mkdir(parents=True)
    run = site.run(hold="tuning", environment={"TMPDIR": deep})
    site.until_held()
    assert {link.laddr.ip for link in site.named("node a").net_connections("tcp")} == {"127.0.0.1"}
    assert [path.stat().st_mode & 0o777 for path in deep.iterdir()] == [0o700]
    site.release()
    assert numbers(run.result()) == numbers(undisturbed())
    assert not any(deep.iterdir())


def test_numeric_node_names(site):
    names = {"a": "1", "b": "01"}
    site.scenario.write_text(re.sub(r"\b[ab]\b", lambda name: names[name[0]], PAIR))
    result = site.run("--set=experiment.noise_std=0").result()
    assert {(link["from"], link["to"]) for link in result["links"]} == {("1", "01"), ("01", "1")}
    assert result["closed_loop"]["h2"] < 1e-9


def test_a_low_limit_on_open_files_is_raised_or_refused_with_a_figure_that_works(site):
    site.scenario.write_text(star(12))
    error = site.run(command="tune", limits={"RLIMIT_NOFILE": (32, 32)}).ends(2).error
    needed = int(re.search(r"the limit is 32; raise it: ulimit -n (\d+)", error)[1])
    assert len(site.run(command="tune", limits={"RLIMIT_NOFILE": (32, needed)}).result()["links"]) == 24


def test_too_little_memory_is_refused_with_the_figure(site):
    site.scenario.write_text(star(500))
    changes = "--set=experiment.samples=5000000", "--set=tuning.method=refined"
    run = site.run(*changes, environment={"DVRFT_START_METHOD": "fork"})
    assert re.search(
        r"501 nodes .* need about 7018\.0 GB of memory, and [\d.]+ GB are free", run.ends(2).error
    )
    assert "starting" not in run.stderr


def test_spawning_where_fork_is_missing(site):
    (site.folder / "sitecustomize.py").write_text("import os\ndel os.fork\n")
    command = [*DVRFT, "run", site.scenario, "--json", "--no-report", "--out", site.out]
    environment = os.environ | site.environment | {"PYTHONPATH": site.folder}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert numbers(json.loads(done.stdout)) == numbers(undisturbed())
    assert site.is_clean()


def test_runs_at_once_into_one_folder_are_all_kept_whole(site):
    site.out.mkdir()
    (site.out / "notes.txt").write_text("mine")
    (site.out / "result.json").write_text("also mine")
    runs = {seed: site.run(f"--set=seed={seed}") for seed in (1, 2, 3)}
    printed = {seed: gains(run.result()) for seed, run in runs.items()}
    assert printed[1] == gains(undisturbed())

    kept = {}
    for folder in (site.out, site.out / "earlier/2", site.out / "earlier/3"):
        seed = int(re.search(r"seed = (\d)", (folder / "scenario.resolved.toml").read_text())[1])
        kept[seed] = gains(json.loads((folder / "result.json").read_text()))
    assert kept == printed
    assert (site.out / "notes.txt").read_text() == "mine"
    assert (site.out / "earlier/1/result.json").read_text() == "also mine"
    assert site.is_clean()


def test_a_failed_write_leaves_the_earlier_result_and_still_prints_the_gains(site):
    site.run("--set=seed=2").ends(0)
    before = {path: path.read_bytes() for path in site.out.iterdir()}
    size = len(before[site.out / "record.csv"]) - 500  # Enough for what is printed, and too little for that.
    run = site.run(limits={"RLIMIT_FSIZE": (size, size)})
    assert gains(run.result(status=1)) == gains(undisturbed())
    assert f"cannot write to {site.out}" in run.error
    [spare] = site.out.glob("gains-*.json")
    assert gains(json.loads(spare.read_text())) == gains(undisturbed())
    assert {path: path.read_bytes() for path in site.out.iterdir() if path != spare} == before


def test_a_full_disk(site):
    site.out.mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mount -t tmpfs -o size=8k none out"
    if subprocess.run([*private, mount], cwd=site.folder, capture_output=True).returncode:
        pytest.skip("a small disk needs a mount namespace")
    script = f'{mount}; "$@"; status=$?; ls -A out > left; exit $status'
    command = [*private, script, "sh", *DVRFT, "run", "pair.toml", "--json", "--no-report", "--out=out"]
    done = subprocess.run(command, cwd=site.folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "error: cannot write to out (No space left on device)" in done.stderr
    assert gains(json.loads(done.stdout)) == gains(undisturbed())
    assert re.fullmatch(r"gains-\w+\.json\n", (site.folder / "left").read_text())
