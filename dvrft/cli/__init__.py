"""The commands. They are thin over the Python API, and import it only when they run."""

import click

from dvrft.cli import containers, hosts, starters, studies
from dvrft.cli.terminal import Commands
from dvrft.version import __version__


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="dvrft")
def main() -> None:
    """Tune a distributed controller from data, with one process per node.

    SCENARIO is a TOML file, or the name of a shipped one: try `dvrft run paper-nine`.

    Exit status: 0 done, 1 the run failed, 2 bad input, 3 the tuned loop is unstable; with --strict, 4 it
    cannot be judged.
    """


for command in (*studies.COMMANDS, *starters.COMMANDS, *containers.COMMANDS, *hosts.COMMANDS):
    main.add_command(command)
