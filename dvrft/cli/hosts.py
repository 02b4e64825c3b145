"""The commands for containers and other hosts: keys, and one role at a time."""

from pathlib import Path
from typing import Any

import click

from dvrft.cli import options
from dvrft.cli.studies import run_and_exit
from dvrft_core.errors import InputError

_SECONDS = click.FloatRange(0.1, 86_400)
_key = click.option(
    "--key", metavar="FILE", type=Path, required=True, help="This role's file from `dvrft keys`."
)
_wait = click.option("--wait", type=_SECONDS, default=120.0, help="Seconds to wait for the others to start.")
_timeout = click.option(
    "--timeout", type=_SECONDS, default=6.0, help="Seconds of silence after which a peer is lost."
)


def _member_options(command: Any) -> Any:
    for option in (
        _timeout,
        _wait,
        click.option("--advertise", metavar="HOST[:PORT]", help="Where the others reach this process."),
        click.option("--listen", metavar="HOST:PORT", default="0.0.0.0:0", help="Port 0 takes any free one."),
        _key,
        click.option(
            "--coordinator", metavar="HOST:PORT", required=True, help="Where the coordinator listens."
        ),
    ):
        command = option(command)
    return command


@click.command()
@options.scenario
@click.option("--out", metavar="DIR", type=Path, required=True, help="Where the key files go.")
def keys(source: str, out: Path) -> None:
    """Make a key file for each role. Copy each to its own host only."""
    from protocol.keys import generate_keys, slug

    files = {
        out / f"{slug(role)}.key": own
        for role, own in generate_keys(options.load_scenario(source, ()).nodes).items()
    }
    try:
        for path in files:
            if path.exists():
                raise InputError(f"{path}: exists, and hosts may be using it; choose an empty folder")
        out.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, own in files.items():
            own.write(path)
            click.echo(f"{path}  for {own.role}")
    except OSError as error:
        raise InputError(f"{out}: cannot be written to ({error.strerror}); choose another folder") from None


@click.command()
@click.argument("name")
@_member_options
@click.option(
    "--data", metavar="FILE", help="This host's record, in place of the file that the scenario names."
)
@click.option("--repeat", metavar="FILE", help="Likewise, for the repeated experiment.")
def agent(name: str, data: str | None, repeat: str | None, **connection: Any) -> None:
    """Be the node NAME for one run."""
    from agents.node import serve_node
    from dvrft.roles import launch_spec
    from protocol.messages import role_of

    serve_node(launch_spec(role_of(name), **connection), data, repeat)


@click.command()
@_member_options
@options.plant
def plant(plant: str | None, **connection: Any) -> None:
    """Be the plant for one run: the scenario's model, or your own."""
    from agents.plant import serve_plant, serve_source
    from dvrft.roles import launch_spec
    from protocol.messages import PLANT

    launch = launch_spec(PLANT, **connection)
    if source := options.load_plant(plant):
        serve_source(launch, source)
    else:
        serve_plant(launch)


@click.command()
@options.scenario
@click.option("--listen", metavar="HOST:PORT", required=True, help="Where the nodes and the plant join.")
@_key
@_wait
@_timeout
@click.option("--tune-only", is_flag=True, help="Stop after tuning; with records, no plant need join.")
@options.topology
@options.changes
@options.out
@options.as_json
@options.no_report
@options.strict
@options.verbose
def coordinator(
    listen: str, key: Path, wait: float, timeout: float, tune_only: bool, **arguments: Any
) -> None:
    """Run a scenario on nodes that join from elsewhere."""
    from coordinator.launch import Remote
    from dvrft.roles import listening_address

    run_and_exit(
        closes_loop=not tune_only, remote=Remote(listening_address(listen), key, wait, timeout), **arguments
    )


COMMANDS = (keys, agent, plant, coordinator)
