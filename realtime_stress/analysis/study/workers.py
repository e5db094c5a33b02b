"""Runs one job for each person, on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from realtime_stress.analysis.batch import one_thread_each
from realtime_stress.analysis.columns import live_settings
from realtime_stress.analysis.study.outcome import Outcome
from realtime_stress.errors import InputError, RunError
from realtime_stress.pipeline import compile_kernels
from realtime_stress.settings import Settings

Workers = Callable[[Callable[[Any], Outcome], Sequence[Any]], Iterator[Outcome]]
"""Applies a function to each job, and yields the outcomes as they finish."""

CONNECT_TIMEOUT_S = 15
_MAX_PROCESSES = 61
"""The most that Windows allows in one pool."""
_RESUME = "Run the same command again: the people who are finished are kept."


@contextmanager
def local_workers(processes: int | None, people: int, settings: Settings) -> Iterator[Workers]:
    """Give this many processes, or else one for each core. They start when they are first needed."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    processes = min(processes or cores, people, _MAX_PROCESSES)
    if processes <= 1:
        yield map
        return

    def run(work: Callable[[Any], Outcome], jobs: Sequence[Any]) -> Iterator[Outcome]:
        if len(jobs) < 2:
            return map(work, jobs)
        # Otherwise each process would compile the same kernels, on the first run after installing.
        compile_kernels(live_settings(settings))
        with one_thread_each():
            futures = [pool.submit(work, job) for job in jobs]
        return (future.result() for future in as_completed(futures))

    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            yield run
        except BrokenProcessPool as error:
            raise RunError(
                f"a process was killed, perhaps for lack of memory.\n{_RESUME} Fewer --jobs need less."
            ) from error
        except BaseException:
            # The pool would wait until everyone is measured.
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


def _follow_parent() -> None:
    """Make a worker end as soon as its parent does, even if that was killed outright."""
    # Ctrl+C reaches every process, and only the parent should answer it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """Give the workers of a cluster. Its scheduler hands a lost worker's jobs to the others."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed.\n"
            'Install it with: pip install "dask[distributed]", or leave --scheduler out.'
        ) from error
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: {error}\n"
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error

    def run(work: Callable[[Any], Outcome], jobs: Sequence[Any]) -> Iterator[Outcome]:
        # Dask would search a dataclass among the arguments for tasks, and rebuild it.
        futures = [client.submit(partial(work, job), key=f"person-{uuid4().hex}") for job in jobs]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            raise RunError(f"the Dask cluster failed: {error}\n{_RESUME}") from error

    with client:
        yield run
