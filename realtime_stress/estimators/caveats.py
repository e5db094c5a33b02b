"""What estimators find out about a signal as it runs: logged, unless a page is collecting it."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("realtime_stress.estimators")


@contextmanager
def collected() -> Iterator[list[str]]:
    """The caveats raised on this thread. A live run on another one goes on logging its own."""
    found: list[str] = []
    thread = threading.get_ident()

    def take(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        if record.getMessage() not in found:
            found.append(record.getMessage())
        return record.exc_info is not None

    log.addFilter(take)
    try:
        yield found
    finally:
        log.removeFilter(take)
