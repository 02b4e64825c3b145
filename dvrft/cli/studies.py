"""The commands that do something with a scenario, or with its result."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from coordinator.forkserver import early_fork_server
from dvrft.cli import options
from dvrft.cli.terminal import UNJUDGED, UNSTABLE, present, presenter, progress
from dvrft_core.errors import InputError


@click.command()
@options.scenario
@options.topology
@options.plant
@options.changes
@click.option(
    "--validate",
    metavar="FILE",
    type=Path,
    help="Test the estimated model on a second record like the first.",
)
@options.out
@options.as_json
@options.no_report
@options.strict
@options.verbose
@early_fork_server()
def run(**arguments: Any) -> None:
    """Tune, close the loop, score it and report."""
    run_and_exit(closes_loop=True, **arguments)


@click.command()
@options.scenario
@options.topology
@options.plant
@options.changes
@options.out
@options.as_json
@click.option("--no-report", is_flag=True, hidden=True)  # It draws none anyway.
@options.verbose
@early_fork_server()
def tune(**arguments: Any) -> None:
    """Tune, and stop there."""
    run_and_exit(closes_loop=False, **arguments)


def run_and_exit(
    source: str,
    topology: str,
    changes: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    no_report: bool,
    closes_loop: bool,
    remote: Any = None,
    plant: str | None = None,
    validate: Path | None = None,
    strict: bool = False,
    verbose: bool = False,
) -> None:
    from dvrft.results.fields import is_judged
    from dvrft.studies.single import run_once

    scenario = options.load_scenario(source, changes)
    out = out or options.default_folder(scenario.name, topology)
    keep = presenter(out, as_json, not no_report, verbose)
    with progress():
        rig = options.load_plant(plant)
        result = run_once(scenario, topology, closes_loop, keep, remote, out, rig, validate)
    if result.closed_loop and result.closed_loop.is_unstable:
        raise SystemExit(UNSTABLE)
    if strict and not is_judged(result.closed_loop):
        raise SystemExit(UNJUDGED)


@click.command()
@options.scenario
@options.topology
@options.changes
@click.option("--out", metavar="DIR", type=Path, help="Also write check.json there.")
@options.as_json
@click.option("--no-report", is_flag=True, hidden=True, expose_value=False)
def check(source: str, topology: str, changes: tuple[str, ...], out: Path | None, as_json: bool) -> None:
    """Validate; with a model, examine the ideal controller."""
    from dvrft.results.folder import staged
    from dvrft.studies.check import check

    result = check(options.load_scenario(source, changes), topology=topology)
    present(result, as_json)
    if out:
        with staged(out, is_new_result=False) as stage:
            (stage / "check.json").write_text(result.to_json() + "\n", "utf-8")


@click.command()
@options.scenario
@click.option(
    "--runs", type=click.IntRange(1, 1_000_000), default=20, help="How many experiments to simulate."
)
@click.option(
    "--topology",
    "names",
    metavar="NAME",
    multiple=True,
    help="Repeat to choose several; all links every pair.  [default: each of the scenario's]",
)
@click.option(
    "--sweep",
    "sweeps",
    metavar="KEY=A,B,C",
    multiple=True,
    help="Vary one key, such as loss, delay or experiment.noise_std.",
)
@options.by
@options.best
@click.option("--dask", metavar="ADDRESS", help="Share the runs among the workers of this Dask scheduler.")
@options.plant
@options.changes
@options.out
@options.as_json
@options.no_report
@early_fork_server()
def compare(
    source: str,
    runs: int,
    names: tuple[str, ...],
    sweeps: tuple[str, ...],
    by: str | None,
    best: bool,
    dask: str | None,
    plant: str | None,
    changes: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    no_report: bool,
) -> None:
    """Compare topologies over many simulated records.

    An interrupted study resumes when the same command is given again.
    """
    from dvrft.studies.compare import compare_topologies
    from dvrft.studies.executors import dask_executor
    from dvrft.studies.plan import Plan

    scenario = options.load_scenario(source, changes)
    out = out or options.default_folder(scenario.name, "compare")
    keep = presenter(out, as_json, not no_report)
    sweep, rig = _parse_sweep(*sweeps) if sweeps else None, options.load_plant(plant)
    plan = Plan.checked(scenario, runs, names, sweep, by, best)
    with progress(), dask_executor(dask) if dask else nullcontext() as executor:
        compare_topologies(plan, out, keep, rig, executor)


def _parse_sweep(sweep: str, *others: str) -> tuple[str, list[Any]]:
    if others:
        raise InputError("--sweep varies one key; give it once, and fix the other key with --set")
    key, text = options.key_and_text(sweep)
    values = options.value(f"[{text}]")
    return key, values if isinstance(values, list) else [
        options.value(word.strip()) for word in text.split(",")
    ]


@click.command()
@options.scenario
@click.option("--topology", metavar="NAME", default="full", help="The links to choose from.")
@options.by
@click.option(
    "--target",
    type=click.FloatRange(0),
    help="Choose the fewest links within this figure: H2, unless --by is given.",
)
@click.option("--max-links", type=click.IntRange(0), help="Choose the best topology within this many links.")
@click.option("--budget", type=click.FloatRange(0), help="Keep the sum of the links' costs within this.")
@click.option("--periods", metavar="A,B,C", help="Choose each link's period too, from these.")
@click.option(
    "--survive", is_flag=True, help="Keep only topologies that stay stable when any one link fails."
)
@click.option("--directed", is_flag=True, help="Choose each direction of a link by itself.")
@click.option(
    "--hops", metavar="N", type=click.IntRange(1), default=1, help="Offer links between nodes up to N apart."
)
@options.best
@click.option("--method", type=click.Choice(["auto", "exhaustive", "greedy"]), default="auto")
@options.plant
@options.changes
@options.out
@options.as_json
@options.no_report
@early_fork_server()
def search(
    source: str,
    topology: str,
    periods: str | None,
    plant: str | None,
    changes: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    no_report: bool,
    **asked: Any,
) -> None:
    """Find the best topology for each number of links, and say what they buy."""
    from dvrft.studies.request import Request
    from dvrft.studies.search import search_links

    scenario = options.load_scenario(source, changes)
    rates = None if periods is None else [options.value(word.strip()) for word in periods.split(",")]
    request = Request.checked(periods=rates, **asked)
    keep = presenter(out or options.default_folder(scenario.name, "search"), as_json, not no_report)
    with progress():
        search_links(scenario, topology, request, keep, options.load_plant(plant))


@click.command()
@options.scenario
@options.topology
@click.option(
    "--up-to",
    metavar="N",
    type=int,
    default=30,
    help="The longest extra delay and period to try, in samples.",
)
@options.plant
@options.changes
@options.out
@options.as_json
@options.no_report
@options.strict
@early_fork_server()
def margins(
    source: str,
    topology: str,
    up_to: int,
    plant: str | None,
    changes: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    no_report: bool,
    strict: bool,
) -> None:
    """Find how bad each link may get, with the gains held."""
    from dvrft.studies.margins import find_margins

    scenario = options.load_scenario(source, changes)
    keep = presenter(
        out or options.default_folder(scenario.name, topology, "margins"), as_json, not no_report
    )
    with progress():
        result = find_margins(scenario, topology, up_to, keep, options.load_plant(plant))
    if result.stable is False:
        raise SystemExit(UNSTABLE)
    if strict and result.stable is None:
        raise SystemExit(UNJUDGED)


@click.command()
@click.argument("folder", metavar="DIR", type=Path)
def report(folder: Path) -> None:
    """Draw the report of a stored result again."""
    from dvrft.outcomes import draw, load

    result = load(folder)
    folder = folder if folder.is_dir() else folder.parent
    draw(result, folder)
    click.echo(f"Open {folder / 'report.html'}")


COMMANDS = (run, tune, check, compare, search, margins, report)
