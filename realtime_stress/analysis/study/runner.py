"""Runs one task for each person, on this machine's cores or on a Dask cluster."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from realtime_stress.errors import InputError, RunError

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_TIMEOUT_S = 15
_RESUME = "Run the same command again: the people who are finished are kept."


def run_here(work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int | None) -> Generator[Result]:
    """The results as they finish, from `jobs` processes or else one for each core."""
    from joblib import Parallel, cpu_count, delayed

    processes = max(1, min(jobs or cpu_count(), len(tasks)))
    try:
        yield from Parallel(processes, return_as="generator_unordered", batch_size=1)(
            map(delayed(work), tasks)
        )
    except BrokenProcessPool as error:
        raise RunError(
            f"a process was killed, perhaps for lack of memory.\n{_RESUME} Fewer --jobs need less."
        ) from error


def run_on_dask(work: Callable[[Task], Result], tasks: Sequence[Task], address: str) -> Generator[Result]:
    """The results as they finish. The scheduler hands a lost worker's tasks to the others."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed.\n"
            'Install it with: pip install "dask[distributed]", or leave --scheduler out.'
        ) from error
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: {error}\n"
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        futures = [client.submit(work, task, pure=False) for task in tasks]
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        except (KilledWorker, CancelledError, OSError) as error:
            raise RunError(f"the Dask cluster failed: {error}\n{_RESUME}") from error
