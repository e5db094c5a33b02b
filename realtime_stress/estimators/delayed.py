"""Computes measures beside the readings, so that a slow or hung estimator cannot stop a live run.

A result is due a fixed number of readings after its work was submitted, so it appears at the same reading in
a live run and in a replay. A replay has no threads, and waits as long as the work takes. A live run waits
only for as long as it can afford to, and leaves a late measure empty.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

LONGEST_WAIT_S = 1.0
"""How long a reading waits for one result that is due."""
_WAITING_SHARE = 0.8
"""The part of the signal's duration that may be spent waiting. The rest lets the run catch up."""
_SHORTEST_WAIT = 0.1
"""The shortest wait, as a share of a step. It applies even after a slow estimator has used up the budget."""


class Job(Generic[Result]):
    """A piece of work and its result. It is like `concurrent.futures.Future`, but has much less overhead."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self.done = self.cancelled = False
        self._work = work
        self._error: Exception | None = None
        self._unfinished = threading.Lock()
        self._unfinished.acquire()

    def run(self) -> None:
        try:
            if not self.cancelled:
                self._result = self._work()
        except Exception as error:
            self._error = error
        self.done = True
        self._unfinished.release()

    def wait(self, timeout_s: float) -> bool:
        """Return whether the work is done, after waiting up to `timeout_s` for it."""
        return self.done or self._unfinished.acquire(timeout=timeout_s)

    def result(self) -> Result:
        if self._error:
            raise self._error
        return self._result


_Queue = SimpleQueue[Job[Any] | None]


class MeasureWorkers:
    """The threads of one live run's estimators, and the time that its readings may spend waiting for them.

    Each estimator has a thread of its own, so one that hangs empties only its own columns. The threads are
    daemons, which do not keep the program from ending. Only the thread that feeds the pipeline may call this.
    """

    def __init__(self, step_s: float) -> None:
        self.step_s = step_s
        self.notices: list[str] = []
        """Notices about late measures.

        The owner of the workers removes them from this list and shows them.
        """
        self.after_reading: Callable[[], None] = lambda: None
        """Submits the work that the latest reading did not have to wait for."""
        self._budget_s = LONGEST_WAIT_S
        self._queues: dict[object, _Queue] = {}
        self._unstarted: dict[object, list[Job[Any]]] = {}

    def add_signal(self, seconds: float) -> None:
        """Add to the budget for waiting, in proportion to the seconds of signal that have arrived."""
        self._budget_s = min(self._budget_s, LONGEST_WAIT_S) + _WAITING_SHARE * seconds

    def submit(self, owner: object, job: Job[Any]) -> None:
        """Queue work for its owner's thread. It begins at `start_work`, or when a result is waited for."""
        if owner not in self._queues:
            self._queues[owner] = SimpleQueue()
            threading.Thread(target=_work, args=(self._queues[owner],), name="measure", daemon=True).start()
        self._unstarted.setdefault(owner, []).append(job)

    def start_work(self) -> None:
        """Begin the queued work. Call it after the reading has gone out, which the work would delay."""
        self.after_reading()
        for owner in list(self._unstarted):
            self._start_work_of(owner)

    def wait(self, owner: object, job: Job[Any], expected_at: float) -> bool:
        """Wait for a result as long as the run can afford, and return whether it is ready.

        `expected_at` is the monotonic time at which it would fall due if the signal came in real time.
        """
        if job.done:
            return True
        began = time.perf_counter()
        longest_s = min(self._budget_s, LONGEST_WAIT_S + max(expected_at - began, 0))
        self._start_work_of(owner)
        is_ready = job.wait(max(longest_s, _SHORTEST_WAIT * self.step_s))
        self._budget_s -= time.perf_counter() - began
        return is_ready

    def close(self) -> None:
        """Let each thread end after its present work. This does not wait for them."""
        for queue in self._queues.values():
            queue.put(None)

    def _start_work_of(self, owner: object) -> None:
        for job in self._unstarted.pop(owner, ()):
            self._queues[owner].put(job)


def _work(queue: _Queue) -> None:
    while job := queue.get():
        job.run()


class Delayed(Generic[Result]):
    """Gives each result `lag` readings after its work was submitted, or None if it is late in a live run.

    Without workers, the work is done as it is submitted. `name` stands for it in the notice about lateness.
    """

    def __init__(self, workers: MeasureWorkers | None, lag: int, name: str = "a further measure") -> None:
        self._workers = workers
        self._lag = lag
        self._name = name
        self._reading = 0
        self._pending: deque[tuple[int, float, Job[Result] | None]] = deque()
        self._overdue: Job[Result] | None = None

    def submit(self, work: Callable[[], Result]) -> None:
        job = None if self._is_stuck() else Job(work)
        expected_at = 0.0
        if job and self._workers:
            self._workers.submit(self, job)
            expected_at = time.perf_counter() + self._lag * self._workers.step_s
        elif job:
            job.run()
        self._pending.append((self._reading + self._lag, expected_at, job))

    def advance(self) -> Iterator[Result | None]:
        """End this reading, and yield the results that are due."""
        while self._pending and self._pending[0][0] <= self._reading:
            _, expected_at, job = self._pending.popleft()
            yield job.result() if job and self._is_ready(job, expected_at) else None
        self._reading += 1

    def clear(self) -> None:
        """Drop the results that are not yet due."""
        while self._pending:
            if job := self._pending.pop()[2]:
                job.cancelled = True

    def _is_stuck(self) -> bool:
        """Whether late work still occupies the thread. More work would only pile up behind it."""
        return self._overdue is not None and not self._overdue.done

    def _is_ready(self, job: Job[Result], expected_at: float) -> bool:
        if self._is_stuck():
            job.cancelled = True
            return False
        if self._workers is None or self._workers.wait(self, job, expected_at):
            return True
        if self._overdue is None:
            self._workers.notices.append(
                f"Computing {self._name} takes too long, so it is left empty whenever it is late. "
                "The other readings and the recording go on."
            )
        self._overdue = job
        return False
