"""The script that a local run starts, so that it gets this copy of dvrft and leaves the import order alone.

On PYTHONPATH, dvrft's folder would come before the standard library. That folder is often site-packages,
where a backport such as enum34 would then replace the real module.
"""

import gc
import signal
import sys
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    # Ctrl-C is for the coordinator, which then ends the rest in order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Imports leave little garbage, so collecting during them is time lost.
    gc.disable()
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    for package in ("agents", "protocol", "dvrft_core"):  # These import nothing themselves.
        import_module(package)
    sys.path.append(sys.path.pop(0))
    main = import_module("agents.__main__").main
    gc.freeze()
    gc.enable()
    main(*sys.argv[1:])
