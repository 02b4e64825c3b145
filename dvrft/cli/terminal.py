"""What the commands print: progress and complaints on standard error, the result on standard output."""

import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dvrft.cli.streams import tolerant_streams
from dvrft_core.errors import InputError, RunError

if TYPE_CHECKING:
    from dvrft.outcomes import Stored
    from dvrft.results.model import Outcome

FAILED, BAD_INPUT, UNSTABLE, UNJUDGED = 1, 2, 3, 4
_MOST_WARNINGS = 12


class Commands(click.Group):
    """Turns each foreseen failure into one sentence and its exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *arguments: Any, **options: Any) -> Any:
        with tolerant_streams() as losses:
            try:
                return super().main(*arguments, **options)
            except SystemExit as end:
                if not losses:
                    raise
                click.echo(
                    f"error: the output is cut short ({losses[0].strerror}); free some space", err=True
                )
                raise SystemExit(end.code or FAILED) from None

    def invoke(self, ctx: click.Context) -> Any:
        # Our matrices are small, and the cores belong to the nodes.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # Most objects are the libraries' and live to the end. Searching them for garbage cost a small run a
        # tenth of its time, most of that on the way out.
        gc.set_threshold(10_000)
        atexit.register(gc.freeze)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return super().invoke(ctx)
        except (InputError, RunError) as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            click.echo(f"error: {place}{error.strerror or error}; check the path, and the disk", err=True)
            ctx.exit(FAILED)
        except MemoryError:
            click.echo("error: the memory ran out; use fewer samples or fewer nodes", err=True)
            ctx.exit(FAILED)
        except KeyboardInterrupt:
            click.echo("error: interrupted; whatever had finished is kept", err=True)
            ctx.exit(FAILED)


class _Progress(logging.Handler):
    """A line for each step; on a terminal, a count that updates in place."""

    def __init__(self) -> None:
        super().__init__()
        self._step, self._counted_at, self._is_counting = "", 0.0, False

    def emit(self, record: logging.LogRecord) -> None:
        step, done, total = record.getMessage(), getattr(record, "done", None), getattr(record, "total", None)
        if step != self._step:
            self.flush()
            self._step = step
            click.echo(f"{step}…", err=True)
        if done is not None and sys.stderr.isatty() and record.created > self._counted_at + 0.1:
            self._counted_at, self._is_counting = record.created, True
            click.echo(f"\r  {done:,}" + (f" of {total:,}" if total else ""), err=True, nl=False)

    def flush(self) -> None:
        if self._is_counting:
            click.echo("\r\033[K", err=True, nl=False)
            self._is_counting = False


@contextmanager
def progress() -> Iterator[None]:
    logger, handler = logging.getLogger("dvrft"), _Progress()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        handler.flush()
        logger.removeHandler(handler)


def present(result: "Outcome", as_json: bool, verbose: bool = False) -> None:
    for handler in logging.getLogger("dvrft").handlers:
        handler.flush()
    for warning in result.warnings[:_MOST_WARNINGS]:
        click.echo(f"warning: {warning}", err=True)
    if more := len(result.warnings[_MOST_WARNINGS:]):
        click.echo(f"warning: and {more} more, which the JSON result lists", err=True)
    if as_json:
        click.echo(result.to_json())
        return
    from rich.console import Console

    from dvrft.results.display import show

    click.echo()
    show(result, Console(width=None if sys.stdout.isatty() else 110), verbose)


def presenter(folder: Path, as_json: bool, report: bool, verbose: bool = False) -> Callable[["Stored"], None]:
    """Print a result and then save it, so that a full disk does not cost the gains."""
    from dvrft.outcomes import keeper
    from dvrft.results.words import headline

    save = keeper(folder, report)

    def keep(result: "Stored") -> None:
        present(result, as_json, verbose)
        if as_json:
            click.echo(headline(result), err=True)
        save(result)
        page = folder / "report.html"
        click.echo(f"Files are in {folder}" + (f"; open {page}" if page.exists() else ""), err=as_json)

    return keep
