"""The commands that only a generated project runs, inside its containers."""

import os
from dataclasses import replace
from pathlib import Path

import click

from dvrft.cli.terminal import UNSTABLE, Commands, presenter, progress
from dvrft.deploy.plan import RESULTS
from dvrft.deploy.preparation import hand_out_keys, share_results
from dvrft_core.errors import RunError


@click.group(cls=Commands)
def main() -> None:
    pass


@main.command()
@click.argument("nodes", nargs=-1)
def prepare(nodes: tuple[str, ...]) -> None:
    """Make the keys and the folder for the result."""
    try:
        hand_out_keys(nodes)
        share_results()
    except OSError as error:
        raise RunError(
            f"cannot prepare {error.filename} ({error.strerror}); keep the project on a local disk with free space"
        ) from None


@main.command()
@click.argument("source")
@click.option("--topology", required=True)
@click.option("--listen", required=True)
@click.option("--key", type=Path, required=True)
@click.option("--wait", type=float, required=True)
@click.option("--warning", "warnings", multiple=True)
def coordinator(
    source: str, topology: str, listen: str, key: Path, wait: float, warnings: tuple[str, ...]
) -> None:
    """As `dvrft coordinator`, but the result also bears the warnings about the original records."""
    from coordinator.launch import Remote
    from dvrft.results.model import Stored
    from dvrft.roles import tcp_address
    from dvrft.scenario import Scenario
    from dvrft.studies.single import run_once
    from protocol.post import DEFAULT_TIMEOUT

    os.umask(0o002)  # The host's user deletes the files by way of their group.
    present = presenter(Path(RESULTS), as_json=False, report=True)

    def keep(result: Stored) -> None:
        present(replace(result, warnings=list(dict.fromkeys([*warnings, *result.warnings]))))

    remote = Remote(tcp_address(listen), key, wait, DEFAULT_TIMEOUT)
    with progress():
        result = run_once(Scenario.load(source), topology, True, keep, remote)
    if result.closed_loop and result.closed_loop.is_unstable:
        raise SystemExit(UNSTABLE)


if __name__ == "__main__":
    main()
