"""Whether a local run fits this machine, found out before anything starts."""

import sys

import psutil

from dvrft_core.errors import InputError

_BYTES_PER_PROCESS = 6e6
_SPARE_DESCRIPTORS = 64


def require_memory(nodes: int, samples: int, is_least_squares: bool) -> None:
    # At its peak a node holds about this many arrays as long as its record.
    arrays = 60 if is_least_squares else 350
    needed, free = nodes * (_BYTES_PER_PROCESS + 8 * arrays * samples), psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"{nodes:,} nodes with {samples:,} samples need about {needed / 1e9:.1f} GB of memory, and "
            f"{free / 1e9:.1f} GB are free; use fewer samples, or spread the nodes over several hosts"
        )


def require_descriptors(nodes: int, largest_degree: int) -> None:
    """Raise the limit on open files to what the busiest process needs; those started later inherit it."""
    if sys.platform == "win32":
        return
    import resource

    # The coordinator has a connection to each node. A link out takes two descriptors, and a link in one.
    needed = max(nodes, 3 * largest_degree) + _SPARE_DESCRIPTORS + psutil.Process().num_fds()
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and needed > hard:
        raise InputError(
            f"this run needs {needed} open files, and the limit is {hard}; raise it: ulimit -n {needed}"
        )
    if soft != resource.RLIM_INFINITY and needed > soft:
        # Twice over, since a change of topology may open sockets before the old ones have closed.
        resource.setrlimit(resource.RLIMIT_NOFILE, (2 * needed if hard < 0 else min(2 * needed, hard), hard))
