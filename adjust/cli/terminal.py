"""The encoding of what is printed, and the messages and progress that go to stderr."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from adjust.progress import Count, listening


def prepare_streams() -> None:
    """A file or a pipe gets UTF-8, unless PYTHONIOENCODING chooses. Windows' code pages have no σ or χ."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="replace")


def tell(message: str) -> None:
    print(
        "".join(letter if letter.isprintable() or letter == "\n" else "\ufffd" for letter in message),
        file=sys.stderr,
    )


@contextmanager
def showing_progress(*, bar: bool = False) -> Iterator[None]:
    """On a terminal, show the current phase and the time taken, or a bar of jobs. The line is erased at the end."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (BarColumn() if bar else SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}"))
    # A batch forks its workers, which is safe only with no thread that redraws.
    options = {"transient": True, "redirect_stdout": False, "auto_refresh": not bar}
    with Progress(*columns, console=Console(stderr=True), **options) as progress:  # type: ignore[arg-type]
        task = progress.add_task("starting")

        def show(name: str) -> None:
            if not bar:
                progress.update(task, description=name)
            elif isinstance(name, Count):
                progress.update(task, description=name, completed=name.done, total=name.total, refresh=True)

        with listening(show):
            yield
