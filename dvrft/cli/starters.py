"""The commands that get a user to a first scenario."""

import shlex
from pathlib import Path

import click

from dvrft_core.errors import InputError


@click.command()
@click.argument("log", required=False, type=Path)
@click.option(
    "--graph",
    metavar="SHAPE",
    help="grid:4x4, line:5, ring:6, star:5, edges such as a-b,b-c, or a file of edges.",
)
@click.option(
    "--out", metavar="FILE", type=Path, help="The scenario to write.  [default: after the log or the shape]"
)
def init(log: Path | None, graph: str | None, out: Path | None) -> None:
    """Start a scenario from a data file, or a simulated one from a graph."""
    from dvrft import drafts

    if (log is None) == (graph is None):
        raise InputError("give either a data file or --graph, as in: dvrft init log.csv")
    name = f"{log.stem if log else drafts.graph_name(graph or '')}.toml"
    path = Path(name) if out is None else out / name if out.is_dir() or not out.suffix else out
    text, notes = drafts.from_log(log, path.parent) if log else drafts.from_graph(graph or "")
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
    """List the shipped scenarios, or print one to start from."""
    from dvrft.scenario import shipped_scenarios
    from dvrft_core.scenario.complaints import suggestion
    from dvrft_core.scenario.reading import read_toml

    shipped = shipped_scenarios()
    if name is None:
        width = max(map(len, shipped))
        for known, path in shipped.items():
            click.echo(f"{known:{width}}  {read_toml(path)['description']}")
    elif name in shipped:
        click.echo(shipped[name].read_bytes(), nl=False)
    else:
        raise InputError(f"no shipped scenario is called {name!r}; {suggestion(name, shipped)}")


COMMANDS = (init, scenarios)
