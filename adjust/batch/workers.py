"""Where jobs run: in this process, in one process for each core, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any, TypeAlias

from adjust.batch.task import Outcome, Task, perform
from adjust.exceptions import AdjustError, InputError

Results: TypeAlias = Iterator[tuple[Task, Outcome]]
# Fewer jobs than this are done sooner than processes start.
_FEW = 8
# The HDF5 library is not thread-safe, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()
_CAN_FORK = sys.platform == "linux"
# Windows cannot wait for more processes than this at once.
_MOST_WORKERS = 61 if os.name == "nt" else sys.maxsize


class _Worker(SpawnProcess):
    """A new Python that does not run the caller's script again, which may have no `if __name__ == "__main__"`."""

    def start(self) -> None:
        # A spawned process imports whatever is the main module at this moment. The tasks need nothing from it.
        script = sys.modules["__main__"]
        sys.modules["__main__"] = ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class _WorkerContext(SpawnContext):
    Process = _Worker


@contextmanager
def running(count: int, workers: int | None, scheduler: str | None) -> Iterator[Callable[[list[Task]], Results]]:
    """Gives a function that runs tasks, and yields each with its outcome as it ends."""
    if workers is not None and (scheduler or not isinstance(workers, int) or workers < 1):
        raise InputError("workers must be a whole number from 1, and has no meaning with a scheduler")
    if scheduler:
        with _connect(scheduler) as client:
            yield partial(_on_cluster, client)
    else:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        yield partial(_on_cores, min(workers or cores, count))


def _on_cores(workers: int, tasks: list[Task]) -> Results:
    left = dict(enumerate(tasks))
    if workers > 1 and len(tasks) >= _FEW:
        # A forked worker need not import the libraries again.
        context = multiprocessing.get_context("fork") if _CAN_FORK else _WorkerContext()
        pool = ProcessPoolExecutor(min(workers, _MOST_WORKERS), context, _serve_parent)
        try:
            futures = {pool.submit(perform, task): number for number, task in left.items()}
            for future in as_completed(futures):
                outcome = future.result()
                yield left.pop(futures.pop(future)), outcome
        except BrokenExecutor:
            pass
        finally:
            pool.shutdown(cancel_futures=True)
    # These are all of a small batch, or what a worker that was killed has left undone.
    for task in left.values():
        yield task, perform(task)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client: Any = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        client.close()
        raise InputError(f"the Dask scheduler at {address} has no worker") from None
    return client


def _perform_alone(task: Task) -> Outcome:
    with _ONE_AT_A_TIME:
        return perform(task)


def _on_cluster(client: Any, tasks: list[Task]) -> Results:
    """The scheduler gives the tasks of a lost worker to another."""
    import distributed

    futures = dict(zip(client.map(_perform_alone, tasks, pure=False), tasks, strict=True))
    for future in distributed.as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:
            outcome = AdjustError(f"the cluster could not run this job: {error!r}")
        yield futures.pop(future), outcome
