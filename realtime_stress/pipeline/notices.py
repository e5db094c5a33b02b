"""Keeps the pipeline's notices: those that are still to be announced, and those that still hold."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from realtime_stress.index import advice
from realtime_stress.index.baseline import Baseline
from realtime_stress.stream import Marker

EEG_NOTICE_AFTER_S = 5.0
"""A notice says that the index goes on without the EEG, or has it again, once that has lasted this long."""


class NoticeBoard:
    """Each item is posted with the number of samples before it, so that it follows the right reading."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[int, Baseline | Marker]] = deque(maxlen=100)
        self._latest: dict[str, Marker | None] = {}
        self._eeg_changed_s = 0.0

    @property
    def caveats(self) -> tuple[str, ...]:
        return tuple(news.text for news in self._latest.values() if news and advice.is_caveat(news))

    def post(self, news: Baseline | Marker, samples: int) -> None:
        self._waiting.append((samples, news))

    def tell(self, subject: str, news: Marker | None, samples: int) -> None:
        """Post a notice unless it is the latest on its subject. With None, the latest no longer holds."""
        if news is not self._latest.get(subject):
            self._latest[subject] = news
            if news:
                self.post(news, samples)

    def tell_text(self, code: str, text: str, samples: int) -> None:
        """Do the same for a text that is its own subject, and that is empty while there is nothing to say."""
        latest = self._latest.get(code)
        if text != (latest.text if latest else ""):
            self.tell(code, advice.pipeline_notice(code, text) if text else None, samples)

    def forget(self, *, keep: str) -> None:
        """Let the notices on every subject but one lapse, as they do with a new baseline."""
        self._latest, self._eeg_changed_s = {keep: self._latest.get(keep)}, 0.0

    def follow_eeg(self, stress: float, eeg_z: float, step_s: float, samples: int) -> None:
        """Say when the index has gone on without the EEG for a while, and when the EEG is back."""
        is_lost, lost = math.isnan(eeg_z), advice.signal_lost("eeg")
        has_changed = is_lost != (self._latest.get("eeg") is lost) and not math.isnan(stress)
        self._eeg_changed_s = self._eeg_changed_s + step_s if has_changed else 0.0
        if self._eeg_changed_s >= EEG_NOTICE_AFTER_S:
            self.tell("eeg", lost if is_lost else advice.signal_regained("eeg"), samples)

    def take(self, samples: int, time_s: float, stamp: float) -> Iterator[Baseline | Marker]:
        """Yield what had been posted by this number of samples, which is at this time and stamp."""
        while self._waiting and self._waiting[0][0] <= samples:
            news = self._waiting.popleft()[1]
            yield replace(news, time_s=time_s, stamp=stamp) if isinstance(news, Marker) else news
