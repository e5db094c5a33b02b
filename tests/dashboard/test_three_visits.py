"""A client's three visits, with real EEG and ECG sent over LSL. Each state is saved as a picture.

To look at the pictures, give pytest a `--basetemp`. The signal is one public recording, played in loops and
faster than it was recorded, so the visits show the window at work and say nothing about another day.
"""

import threading
import time
import uuid

import mne
import numpy as np
import pytest
from PyQt6.QtCore import Qt

from realtime_stress import liblsl
from realtime_stress.dashboard import file_commands
from realtime_stress.dashboard.main_window import MIN_SIZE_PX
from realtime_stress.dashboard.pages.calibration import CalibrationResultPage
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.history import HistoryPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.setup import BaselinePage, ContactPage
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.people import PersonFiles
from realtime_stress.stream import MarkerKind
from tests.support import shared

LABELS = ["Fp1", "Fp2", "F3", "F4", "ECG"]
RATE_HZ, BLOCK, SPEED = 250, 50, 8


class RecordedClient:
    """Sends a person's recorded task while the stage is `task`, and their recorded rest at other times."""

    def __init__(self, path, stage):
        raw = mne.io.read_raw_edf(path, verbose="error")
        names = [next(name for name in raw.ch_names if label.lower() in name.lower()) for label in LABELS]
        microvolts = 1e6 * raw.get_data(names).T
        is_task = np.zeros(len(microvolts), bool)
        for each in raw.annotations:
            if each["description"] == "arithmetic":
                is_task[round(each["onset"] * RATE_HZ) :][: round(each["duration"] * RATE_HZ)] = True
        self._signals, self._stage = {True: microvolts[is_task], False: microvolts[~is_task]}, stage
        self.name, self._stop = f"Amplifier {uuid.uuid4().hex[:4]}", threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def leave(self):
        self._stop.set()
        self._thread.join()

    def _send(self):
        pylsl = liblsl.load()
        info = pylsl.StreamInfo(self.name, "EEG", len(LABELS), RATE_HZ, "float32", self.name)
        info.set_channel_labels(LABELS)
        info.set_channel_units("microvolts")
        outlet, sent = pylsl.StreamOutlet(info), {True: 0, False: 0}
        stamp, due = pylsl.local_clock(), time.monotonic()
        while not self._stop.wait(max(0, (due := due + BLOCK / RATE_HZ / SPEED) - time.monotonic())):
            is_task = self._stage() == "task"
            rows = np.take(self._signals[is_task], sent[is_task] + np.arange(BLOCK), axis=0, mode="wrap")
            sent[is_task] += BLOCK
            outlet.push_chunk(rows.tolist(), stamp := stamp + BLOCK / RATE_HZ)


class Visits:
    def __init__(self, user, folder):
        self.user, self._folder, self._pictures = user, folder, 0

    def see(self, name, dialog=None):
        self.user.qtbot.wait(600)
        self._pictures += 1
        assert (dialog or self.user.window).grab().save(str(self._folder / f"{self._pictures:02}-{name}.png"))
        self.user.assert_fits(dialog)

    def stage(self, name, seconds):
        run = self.user.run
        run.mark(MarkerKind.STAGE, name)
        end_s = run.time_s + seconds
        self.user.until(lambda: run.time_s > end_s)

    def return_and_rest(self):
        """The remembered device connects with one click, and the baseline alone takes another."""
        user = self.user
        start = user.reach(StartPage)
        assert start.person.person == ""
        start.person.setCurrentText("C001")
        self.see("start-again")
        user.click(start.headsets.again)
        contact = user.reach(ContactPage)
        user.until(lambda: contact.verdict.text().startswith("Ready"))
        user.click(contact.controls.begin)
        return user.reach(LivePage)

    def finish(self):
        user = self.user
        user.click(user.choose(user.window.action.finish).proceed)
        page = user.reach(FinishedPage)
        user.until(lambda: "of this recording" in page.heading.text)
        self.see("finished")
        return page


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_three_visits(open_monitor, tmp_path, monkeypatch, request):
    path, printed = shared("labelled", "eegmat", "s01.edf"), []
    monkeypatch.setattr(file_commands, "show_in_desktop", printed.append)
    user = open_monitor()
    client = RecordedClient(path, lambda: user.stage)
    request.addfinalizer(client.leave)
    visits, action, files = (
        Visits(user, tmp_path),
        user.window.action,
        PersonFiles(tmp_path / "recordings", "C001"),
    )
    user.window.resize(*MIN_SIZE_PX)

    user.page.person.setCurrentText("C001")
    user.until(lambda: user.page.headsets.devices)
    visits.see("start")
    user.choose_stream(client)
    contact = user.reach(ContactPage)
    user.until(lambda: contact.verdict.text().startswith("Ready"))
    visits.see("contact")
    user.click(contact.controls.calibrate)
    user.reach(BaselinePage)
    visits.see("baseline")
    user.take_part()
    result = user.reach(CalibrationResultPage)
    visits.see("result")
    user.click(next(each for each in result.choices if "provisional" in each.text()))
    live = user.reach(LivePage)
    user.until(lambda: live.gauge.figure != "–" and live.signals.heart.beats.stretch)
    assert "provisional" in live.standing.text.lower()
    visits.stage("rest", 20)
    visits.see("live")
    user.click(visits.finish().again)

    user.choose(action.theme)
    live = visits.return_and_rest()
    assert user.run.settings.index == "model"
    for _ in range(2):
        visits.stage("rest", 35)
        visits.stage("task", 35)
    user.until(lambda: live.gauge.word in ("Elevated", "High"))
    visits.see("task")
    visits.stage("rest", 40)
    user.click(visits.finish().again)
    user.until(lambda: files.load().model_scores)

    live = visits.return_and_rest()
    assert "worked on" in live.standing.text or "provisional" in live.standing.text.lower()
    visits.see("biofeedback-choices", dialog := user.choose(action.biofeedback))
    user.click(dialog.proceed)
    participant = user.monitor.participant
    user.until(lambda: participant.window and participant.window.isVisible())
    end_s = user.run.time_s + 90
    user.until(
        lambda: user.qtbot.keyClick(participant.window, Qt.Key.Key_Space) or user.run.time_s > end_s - 70
    )
    user.until(lambda: user.run.time_s > end_s)
    visits.see("biofeedback")
    user.until(lambda: participant.stop() or not participant.active)
    user.choose(action.history)
    history = user.reach(HistoryPage)
    user.until(lambda: history.catalog)
    visits.see("history")
    user.click(history.back)
    user.reach(LivePage)
    page = visits.finish()

    user.click(page.report)
    dialog = user.window.dialog
    dialog.comment.setPlainText("Keep up the slow breathing, ten minutes a day.")
    visits.see("report", dialog)
    user.click(dialog.proceed)
    user.choose_path(tmp_path / "page.pdf")
    user.until(lambda: printed)
    assert printed[0].read_bytes().startswith(b"%PDF")
    user.click(page.review)
    user.reviewed()
    visits.see("review")
