"""The commands that get a user to a first scenario."""

import shlex
from pathlib import Path

import click

from dvrft_core.errors import InputError


@click.command()
@click.argument("log", metavar="[FILE]", required=False, type=Path)
@click.option(
    "--graph",
    metavar="SHAPE",
    help="grid:4x4, line:5, ring:6, star:5, edges such as a-b,b-c, or a file of edges.",
)
@click.option(
    "--out", metavar="FILE", type=Path, help="The scenario to write.  [default: after the log or the shape]"
)
@click.option(
    "--u", "inputs", metavar="COLUMN", multiple=True, help="The input of a loop. Repeat for each loop."
)
@click.option(
    "--y", "outputs", metavar="COLUMN", multiple=True, help="The output of a loop, in the order of --u."
)
@click.option("--time", metavar="COLUMN", help="The time column.")
@click.option(
    "--sample-time",
    metavar="SECONDS",
    type=float,
    help="The time between rows, or at which to sample a model.",
)
def init(
    log: Path | None,
    graph: str | None,
    out: Path | None,
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    time: str | None,
    sample_time: float | None,
) -> None:
    """Start a scenario from a log or a state-space model, or a simulated one from a graph.

    What the flags do not say of a log is guessed. A COLUMN is a name, or a number from 1. A model is an .npz
    or .mat FILE with A, B and C, and perhaps D, E and dt.
    """
    from dvrft import drafts
    from dvrft_core.drafting.experiment import Hints
    from dvrft_core.scenario.model import holds_model

    if (log is None) == (graph is None):
        raise InputError("give either a data file or --graph, as in: dvrft init log.csv")
    hints = Hints(inputs, outputs, time, sample_time)
    if graph is not None and hints != Hints():
        raise InputError(
            "--u, --y, --time and --sample-time describe a data file; leave them out with --graph"
        )
    if sample_time is not None and not 1e-12 <= sample_time <= 1e12:
        raise InputError(f"--sample-time is {sample_time:g}; give the seconds between rows, above 0")
    name = f"{log.stem if log else drafts.graph_name(graph or '')}.toml"
    path = Path(name) if out is None else out / name if out.is_dir() or not out.suffix else out
    if log is None:
        text, notes = drafts.from_graph(graph or "")
    elif not (inputs or outputs or time) and holds_model(log):
        text, notes = drafts.from_model(log, path.parent, sample_time)
    else:
        text, notes = drafts.from_log(log, path.parent, hints)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another name with --out"
        ) from None
    click.echo("\n".join([*notes, f"Wrote {path}. Read it over, then: dvrft run {shlex.quote(str(path))}"]))


@click.command()
@click.argument("name", required=False)
def scenarios(name: str | None) -> None:
    """List the shipped scenarios, or print one to start from.

    The NAME oven.csv prints a simulated log, to try `dvrft init` on.
    """
    from dvrft.scenario import shipped_folder, shipped_scenarios
    from dvrft_core.scenario.complaints import suggestion
    from dvrft_core.scenario.reading import read_toml

    shipped = shipped_scenarios()
    if name is None:
        width = max(map(len, shipped))
        for known, path in shipped.items():
            click.echo(f"{known:{width}}  {read_toml(path)['description']}")
        return
    shipped["oven.csv"] = shipped_folder("examples") / "oven.csv"
    if name not in shipped:
        raise InputError(f"no shipped scenario is called {name!r}; {suggestion(name, shipped)}")
    click.echo(shipped[name].read_bytes(), nl=False)


COMMANDS = (init, scenarios)
