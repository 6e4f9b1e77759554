"""The `adjust` command: prepares the process, and only then loads the libraries."""

import gc
import glob
import os
import signal
import sys


def _expanded(argument: str) -> list[str]:
    """The files that a pattern such as *.gsi stands for. The shells of Windows leave that to the program."""
    is_pattern = any(mark in argument for mark in "*?") and os.path.splitext(argument)[1]
    # A bracket is an ordinary letter in a pattern there.
    return (is_pattern and sorted(glob.glob(argument.replace("[", "[[]"), recursive=True))) or [argument]


def start() -> None:
    # The solver uses one thread, and each of the three BLAS libraries would start a pool of its own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and XML make many objects and few cycles, so frequent collections find nothing.
    gc.set_threshold(500_000)
    # Unwind as for Ctrl-C, so that no temporary file stays behind.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        from adjust.cli import main

        given = sys.argv[1:]
        sys.exit(main([name for argument in given for name in _expanded(argument)] if os.name == "nt" else given))
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        # Spares the last collection on the way out.
        gc.freeze()


if __name__ == "__main__":
    start()
