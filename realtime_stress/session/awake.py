"""Keeps the computer from sleeping and its screen from going blank, with wakepy."""

import logging
import threading

log = logging.getLogger(__name__)

SLEEP_WARNING = (
    "This computer could not be kept awake. Turn off sleep in its settings, or the recording may have a gap."
)


class WakeLock:
    """Keeps the computer awake while anyone holds it. Any thread may call it, and no call waits.

    One thread makes the request to the system for all holders, because that can take seconds, and because
    wakepy must end it on the thread that made it. The system ends it too if the process dies.
    """

    def __init__(self) -> None:
        self.is_refused = False
        """Whether the latest request failed, as it does where there is no desktop."""
        self._holders: set[object] = set()
        self._changed = threading.Condition()
        self._is_running = False

    def hold(self, holder: object, wanted: bool) -> None:
        """Say whether `holder` needs the computer awake from now on."""
        if wanted == (holder in self._holders):
            return
        with self._changed:
            (self._holders.add if wanted else self._holders.discard)(holder)
            self._changed.notify()
            if wanted and not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run, name="wake lock", daemon=True).start()

    def _run(self) -> None:
        try:
            from wakepy import keep

            with keep.presenting(on_fail="error"):
                self.is_refused = False
                self._wait_for_release()
        except Exception:
            # Each desktop fails in its own way, and none of that may affect the run.
            log.debug("The computer could not be kept awake.", exc_info=True)
            self.is_refused = True
            self._wait_for_release()
        with self._changed:
            self._is_running = bool(self._holders)
            if self._is_running:  # A new holder came while the request was being ended.
                threading.Thread(target=self._run, name="wake lock", daemon=True).start()

    def _wait_for_release(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._holders)


wake_lock = WakeLock()
