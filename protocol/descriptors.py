"""The limit on open files, which a process with many peers outgrows."""

import sys

from dvrft_core.errors import InputError

_SPARE = 64


def allow_descriptors(count: int) -> None:
    """Raise this process's limit to hold this many and some to spare. Its later children inherit it."""
    if sys.platform == "win32":
        return
    import resource

    needed, unlimited = count + _SPARE, resource.RLIM_INFINITY
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != unlimited and needed > hard:
        raise InputError(
            f"this run needs {needed} open files, and the limit is {hard}; raise it: ulimit -n {needed}"
        )
    # Twice over, since a change of topology may open sockets before the old ones have closed.
    if soft != unlimited and 2 * needed > soft:
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (2 * needed if hard == unlimited else min(2 * needed, hard), hard)
        )
