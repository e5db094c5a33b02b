"""Reconnects to a device when its LSL sender restarts, without ever switching to another person's device.

Neither a stream's name nor its source_id identifies a device. Many programs give every headset the same name;
some make a new source_id at each launch, and others use one for all. So a new outlet is followed only if
nothing that was seen since the start suggests that it is someone else's.
"""

import math
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from realtime_stress import liblsl
from realtime_stress.ingest.live import Block, joined
from realtime_stress.sources.lsl.inlet import Inlet, NoAnswer
from realtime_stress.sources.lsl.resolve import ResolvedStream, StreamWatcher, search

Selection = Callable[[Sequence[ResolvedStream]], list[ResolvedStream]]
"""A function that picks some of the discovered streams."""

_HARDWARE_ADDRESS = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|^Muse.*[0-9a-f]{12}$", re.IGNORECASE)
# An outlet that was created longer than this before our sender's last sample cannot be its restart.
_OVERLAP_S = 0.1
_CORRECTION_INTERVAL_S = 5.0
_TRIAL_S, _TRIAL_POLL_S = 1.0, 0.05

_ASK = (
    "Waiting, so as not to mix up two people. Is it the same wearer? If so, start the run again, or "
    "confirm it if the window asks. To prevent this, give each device its own stream name."
)


class Identity:
    """Remembers the outlets that have had our stream's name, and judges whether a new one is our sender."""

    def __init__(self, inlet: Inlet, in_sight: Sequence[ResolvedStream]) -> None:
        self.stream = inlet.stream
        """The outlet that is followed now."""
        self._metadata = inlet.metadata
        self._serial_numbers = inlet.serial_numbers
        self._followed = {inlet.stream.uid}
        self._others: dict[str, ResolvedStream] = {}
        self.observe(in_sight)
        self._refused = set(self._others)

    @property
    def others(self) -> list[ResolvedStream]:
        """Every outlet with our stream's name that has been seen and not followed, even if it has gone."""
        return list(self._others.values())

    def observe(self, in_sight: Sequence[ResolvedStream]) -> None:
        for stream in self.not_followed(in_sight):
            if self._has_our_name(stream):
                self._others.setdefault(stream.uid, stream)

    def not_followed(self, streams: Sequence[ResolvedStream]) -> list[ResolvedStream]:
        return [stream for stream in streams if stream.uid not in self._followed]

    def newcomers(self, in_sight: Sequence[ResolvedStream]) -> list[ResolvedStream]:
        """Return the outlets with our stream's name that have been neither followed nor refused."""
        streams = self.not_followed(in_sight)
        return [
            stream for stream in streams if self._has_our_name(stream) and stream.uid not in self._refused
        ]

    def objection(self, inlet: Inlet, in_sight: Sequence[ResolvedStream], heard_until: float) -> str | None:
        """Return a reason to doubt that a new outlet is our sender, or None if there is none.

        `heard_until` is when our sender was last known to be sending.
        """
        ours, new = self.stream, inlet.stream
        same_id = new.source_id == ours.source_id
        if new.hostname != ours.hostname:
            return "it comes from another computer"
        if inlet.serial_numbers != self._serial_numbers or (
            not same_id and _HARDWARE_ADDRESS.search(ours.source_id)
        ):
            return "it names another headset"
        restart_earliest = heard_until - inlet.correction_s() - _OVERLAP_S
        if new.created_at < restart_earliest:
            return "it was there while ours was still sending"
        for other in self.others:
            is_neighbour = other.uid in self._refused or other.created_at < restart_earliest
            if other == new or other.hostname != ours.hostname or not is_neighbour:
                continue
            # A neighbour that has vanished may be the newcomer, restarted.
            has_its_id, has_vanished = other.source_id == new.source_id, other not in in_sight
            if (has_its_id and has_vanished) if same_id else (has_its_id or has_vanished):
                return "another headset has used that name too"
        return None if self.has_our_channels(inlet) else "its channels or its rate differ"

    def has_our_channels(self, inlet: Inlet) -> bool:
        return inlet.metadata == self._metadata

    def refuse(self, stream: ResolvedStream) -> None:
        self._refused.add(stream.uid)

    def adopt(self, inlet: Inlet) -> None:
        """From now on, expect the serial number of this outlet, which the operator has confirmed."""
        self._serial_numbers = inlet.serial_numbers

    def follow(self, stream: ResolvedStream, in_sight: Sequence[ResolvedStream], silent_since: float) -> None:
        """Move on to a new outlet. `silent_since` is when the last one fell silent, on the sender's clock."""
        self.stream = stream
        # Outlets that came and went during the outage were our sender's failed starts.
        for other in self.others:
            if other.uid not in self._refused and other not in in_sight and other.created_at > silent_since:
                self._followed.add(other.uid)
        self._followed.add(stream.uid)
        self._others = {other.uid: other for other in self.not_followed(self.others)}

    def _has_our_name(self, stream: ResolvedStream) -> bool:
        ours = self.stream
        return stream.name == ours.name and stream.type == ours.type and stream.is_own == ours.is_own


class Receiver(Protocol):
    """Takes the samples of a Connection. LiveFeed describes these methods."""

    @property
    def heard_until(self) -> float: ...
    def push(self, block: Block, now: float) -> None: ...
    def restart(self, now: float) -> None: ...
    def set_correction(self, correction_s: float) -> None: ...
    def notify(self, code: str, text: str) -> None: ...


class Connection:
    """Passes one device's samples to a receiver, from whichever outlet its sender has at the time."""

    def __init__(
        self, inlet: Inlet, identity: Identity, receiver: Receiver, eligible: Selection = list
    ) -> None:
        """`eligible` may narrow down the streams among which a successor is looked for."""
        self._identity = identity
        self._receiver = receiver
        self._eligible = eligible
        self._now = liblsl.load().local_clock
        self._inlet: Inlet | None = inlet
        self._successor: Inlet | None = None
        self._watcher: StreamWatcher | None = StreamWatcher.shared()
        self._watched: list[ResolvedStream] = []
        self._searched: Sequence[ResolvedStream] = ()
        self._correction_due = -math.inf
        self._objections: dict[ResolvedStream, str] = {}  # The reason for each refused, matching outlet.
        self._in_doubt: ResolvedStream | None = None
        self._confirmed: ResolvedStream | None = None

    @property
    def doubt(self) -> str:
        """Describe the one outlet that could replace our silent sender if the operator confirmed it."""
        stream = self._in_doubt
        return (
            f"Another stream named {stream.name!r} is there, but {self._objections[stream]}."
            if stream
            else ""
        )

    def confirm_sender(self) -> None:
        """Have the next `reconnect` follow the outlet that `doubt` describes. Any thread may call this."""
        self._confirmed = self._in_doubt

    @property
    def has_newcomers(self) -> bool:
        """Whether the background search has lately seen an outlet that `reconnect` would consider."""
        is_back = self._inlet is None and self._identity.stream in self._watched
        return is_back or bool(self._identity.newcomers(self._watched))

    def receive(self, timeout_s: float) -> bool:
        """Pass whatever arrives within the timeout to the receiver, and return whether anything did."""
        block = self._pull(min(timeout_s, _TRIAL_POLL_S) if self._successor else timeout_s)
        if block:
            self._successor = None
        elif self._successor:
            block = self._pull_successor(self._successor)
        if self._watcher and (watched := self._watcher.streams()) is not self._watched:
            self._watched = watched
            self._identity.observe(watched)
        if not (block and self._inlet):
            return False
        self._in_doubt = self._confirmed = None
        now = self._now()
        if now >= self._correction_due:
            self._receiver.set_correction(self._inlet.correction_s())
            self._correction_due = now + _CORRECTION_INTERVAL_S
        self._receiver.push(block, now)
        return True

    def reconnect(self) -> bool:
        """Look for the restarted sender. The present outlet may only be late, so it is kept until then."""
        if self.receive(0.0):
            return True
        in_sight = search()
        if self._inlet is None:
            self._resume(in_sight)
        if self.receive(0.0):
            return True
        self._successor = self._find_successor(in_sight)
        doubtful = [stream for stream in self._identity.not_followed(in_sight) if stream in self._objections]
        self._in_doubt = doubtful[0] if len(doubtful) == 1 and not self._successor else None
        deadline = self._now() + _TRIAL_S
        while self._successor and self._now() < deadline:
            if self.receive(_TRIAL_POLL_S):
                return True
        return False

    def close(self) -> None:
        self._inlet = self._successor = self._watcher = None

    def _pull(self, timeout_s: float) -> Block | None:
        inlet = self._inlet
        if inlet is None:
            time.sleep(timeout_s)
            return None
        with suppress(NoAnswer):
            block = inlet.pull(timeout_s)
            if not inlet.rejoined():
                return block
            if self._accept_rejoin(inlet):
                blocks = [each for each in (block, inlet.pull(0.0)) if each]
                return joined(blocks, inlet.stream.channel_count) if blocks else None
        self._inlet = None
        return None

    def _accept_rejoin(self, inlet: Inlet) -> bool:
        """Check the outlet that liblsl has reconnected to by itself, and follow it if it is our sender.

        liblsl does not say which outlet it chose, so there must be exactly one candidate.
        """
        in_sight = search()
        twins = inlet.twins(in_sight)
        accepted = self._accepted(in_sight) if len(twins) == 1 else []
        if not accepted or [each.stream for each in accepted] != twins:
            return False
        inlet.stream, inlet.serial_numbers = accepted[0].stream, accepted[0].serial_numbers
        self._follow(inlet)
        return True

    def _resume(self, in_sight: Sequence[ResolvedStream]) -> None:
        """Subscribe to our own outlet again, if it was only out of reach for a while."""
        for stream in in_sight:
            if stream == self._identity.stream:
                with suppress(NoAnswer):
                    inlet = Inlet(stream)
                    inlet.subscribe()
                    self._use(inlet)

    def _find_successor(self, in_sight: Sequence[ResolvedStream]) -> Inlet | None:
        for inlet in self._accepted(in_sight):
            if self._successor and self._successor.stream == inlet.stream:
                return self._successor
            with suppress(NoAnswer):
                inlet.subscribe()
                return inlet
        return None

    def _accepted(self, in_sight: Sequence[ResolvedStream]) -> list[Inlet]:
        """Return an inlet for the one newcomer that can only be our sender, if there is one."""
        identity = self._identity
        identity.observe(in_sight)
        self._searched = in_sight
        if (confirmed := self._confirmed) and confirmed in in_sight:
            with suppress(NoAnswer):
                return [Inlet(confirmed)]
        plausible = []
        for stream in identity.newcomers(self._eligible(identity.not_followed(in_sight))):
            with suppress(NoAnswer):
                inlet = Inlet(stream)
                if objection := identity.objection(inlet, in_sight, self._receiver.heard_until):
                    self._refuse(inlet, objection)
                else:
                    plausible.append(inlet)
        with_our_id = [inlet for inlet in plausible if inlet.stream.source_id == identity.stream.source_id]
        plausible = with_our_id or plausible
        if len(plausible) <= 1:
            return plausible
        for inlet in plausible:
            self._refuse(inlet, "several have started, and nothing tells them apart")
        return []

    def _refuse(self, inlet: Inlet, objection: str) -> None:
        self._identity.refuse(inlet.stream)
        notice = f"Another stream named {inlet.stream.name!r} is not followed: {objection}."
        if self._identity.has_our_channels(inlet):
            self._objections[inlet.stream] = objection
            notice += f" {_ASK}"
        self._receiver.notify("sender_refused", notice)

    def _pull_successor(self, inlet: Inlet) -> Block | None:
        try:
            block = inlet.pull(0.0)
            if inlet.rejoined():
                raise NoAnswer(inlet.stream.name)  # liblsl has moved to an outlet that was not checked.
        except NoAnswer:
            self._successor = None
            return None
        if block:
            self._follow(inlet)
        return block

    def _follow(self, inlet: Inlet) -> None:
        if inlet.stream == self._confirmed:
            self._identity.adopt(inlet)
            self._receiver.notify(
                "sender_confirmed",
                f"The operator confirmed that the new {inlet.stream.name!r} is the same wearer.",
            )
        self._identity.follow(inlet.stream, self._searched, self._receiver.heard_until - inlet.correction_s())
        self._use(inlet)

    def _use(self, inlet: Inlet) -> None:
        self._inlet, self._successor = inlet, None
        self._receiver.restart(self._now())
        self._correction_due = -math.inf
