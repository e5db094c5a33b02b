"""Opens a run or a review in the background, and asks for the names of the channels where they are needed."""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from PyQt6.QtWidgets import QWidget

from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.launch import HEART_MEASURES, Launch
from realtime_stress.dashboard.model.remembered import persons_channel_names, remember_channel_names
from realtime_stress.dashboard.model.review import Review
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import WindowPhase, WindowState
from realtime_stress.dashboard.pages.base import WaitingPage
from realtime_stress.dashboard.pages.headsets import is_phone, phone_instruction
from realtime_stress.dashboard.pages.setup import NamingPage
from realtime_stress.errors import SourceNotFound, UnknownElectrodes
from realtime_stress.montage import ChannelKind
from realtime_stress.pipeline import compile_kernels
from realtime_stress.settings import Settings

Opened = TypeVar("Opened", MonitorRun, Review)

_NETWORK = "A phone gets through only if data from the local network is accepted."


class Opener:
    """Waits for one background operation at a time, and discards the result of a cancelled one."""

    def __init__(
        self, host: Host, state: WindowState, show: Callable[[QWidget, WindowPhase], object]
    ) -> None:
        self.labels: Sequence[str] = ()
        """The source's own labels of its EEG channels, unless the command line has renamed them."""
        self._host, self._state, self._show = host, state, show
        self._awaited: object = None
        self._source_locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def cancel(self) -> None:
        """Stop waiting, and forget the source. Whatever was being opened is closed when it arrives."""
        self._await(None)
        self.labels = ()

    def compile_ahead(self) -> None:
        """Compile in the background, so that a first start is ready by the time the user has chosen."""
        state = self._state

        def show(share: float | None) -> None:
            state.compiled_share = share

        def work() -> None:
            try:
                compile_kernels(Settings(measures=HEART_MEASURES), show)
            finally:
                show(None)

        self._host.jobs.start_unattended(work)

    def wait_for(
        self,
        work: Callable[[], Opened],
        done: Callable[[Opened], object],
        failed: Callable[[Exception], object],
        source: str = "",
    ) -> None:
        """Do the work in the background. It waits for any cancelled attempt that still holds this source."""
        self._await(ticket := object())
        lock = self._source_locks[source] if source else threading.Lock()

        def work_unless_cancelled() -> Opened | None:
            with lock:
                outcome = None if source and self._awaited is not ticket else work()
                if self._awaited is ticket:
                    return outcome
                _close(outcome)
                return None

        def deliver(outcome: Opened | Exception | None) -> None:
            if outcome is not None and self._awaited is ticket:
                self._await(None)
                if isinstance(outcome, Exception):
                    failed(outcome)
                else:
                    done(outcome)
            else:
                self._host.jobs.start_unattended(partial(_close, outcome))

        self._host.jobs.start(work_unless_cancelled, deliver, deliver)

    def open(
        self,
        launch: Launch,
        make: Callable[[Launch], Opened],
        done: Callable[[Opened], object],
        failed: Callable[[Exception], object],
        back: Callable[[], object],
    ) -> None:
        """Show a waiting page while `make` runs. The person's channel names apply if they fit the source."""
        host = self._host
        retry = partial(self.open, make=make, done=done, failed=failed, back=back)

        def opened(result: Opened) -> None:
            if isinstance(result, MonitorRun) and not launch.options.channels:
                self.labels = result.info.labels(ChannelKind.EEG)
                names = persons_channel_names(host.preferences, launch.person, self.labels)
                if names and any(
                    name not in ("", label) for name, label in zip(names, self.labels, strict=True)
                ):
                    self.wait_for(result.stop, lambda _: retry(launch.with_channel_names(names)), failed)
                    return
            done(result)

        def attempt() -> None:
            self.wait_for(partial(make, launch), opened, not_opened, launch.source)

        def not_opened(error: Exception) -> None:
            # Setting up the phone can take a while, so it is waited for until the user cancels.
            only_phone = is_phone(launch.source) and not launch.options.heart
            if isinstance(error, SourceNotFound) and only_phone and not launch.duration_s:
                attempt()
                return
            if not (isinstance(error, UnknownElectrodes) and error.labels) or launch.options.channels:
                failed(error)
                return
            self.labels = error.labels
            if names := persons_channel_names(host.preferences, launch.person, self.labels):
                retry(launch.with_channel_names(names))
            elif launch.duration_s:  # Nobody is there to answer.
                failed(error)
            else:
                self.ask_names(launch, retry, back)

        host.banner.clear()
        self._show(_waiting_page(launch.source, back), WindowPhase.WAITING)
        attempt()

    def ask_names(
        self, launch: Launch, retry: Callable[[Launch], object], back: Callable[[], object]
    ) -> None:
        host, labels = self._host, self.labels

        def named(names: list[str]) -> None:
            remember_channel_names(
                host.preferences_file, launch.person, dict(zip(labels, names, strict=True))
            )
            retry(launch.with_channel_names(names))

        known = persons_channel_names(host.preferences, launch.person, labels)
        offered = dict(zip(labels, known, strict=True)) if known else host.preferences.names
        self._show(NamingPage(host.theme, labels, offered, named, back), WindowPhase.NAMING)

    def _await(self, ticket: object) -> None:
        self._awaited, self._state.is_busy = ticket, ticket is not None


def _close(outcome: object) -> None:
    if isinstance(outcome, Review):
        outcome.close()
    elif isinstance(outcome, MonitorRun):
        outcome.stop()


def _waiting_page(source: str, cancel: Callable[[], object]) -> WaitingPage:
    kind, _, rest = source.partition(":")
    if is_phone(source):
        return WaitingPage("Waiting for the phone", f"{phone_instruction(rest)}\n{_NETWORK}", cancel)
    if source == "lsl" or (len(kind) > 1 and rest):  # A single letter is a Windows drive.
        return WaitingPage("Connecting", "Check that the device is switched on and nearby.", cancel)
    return WaitingPage(f"Opening {Path(source).name}", "", cancel)
