"""What the window does when the disk is full."""

import errno
import io
import os

import pytest

from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.errors import RunError
from realtime_stress.index.baseline import Baseline
from realtime_stress.settings import Settings
from realtime_stress.sinks import recorder


def test_a_source_opens_although_the_choices_cannot_be_saved(open_monitor, fast_headset, fill_disk):
    fast_headset()
    user = open_monitor()
    fill_disk()
    user.connect()
    assert any("will not be remembered" in line for line in user.window.banner.log)


@pytest.mark.parametrize("saved_for", ["save_baseline", "person"])
def test_a_baseline_that_cannot_be_saved_says_why_and_can_still_be_kept(
    open_monitor, fast_headset, fill_disk, tmp_path, saved_for
):
    fast_headset()
    make_room = fill_disk()
    target = {"save_baseline": tmp_path / "asked.json", "person": "P1"}[saved_for]
    user = open_monitor("lsl", settings=lambda _: Settings(baseline_s=4), **{saved_for: target})
    user.reach(LivePage)
    banner = user.window.banner
    user.until(lambda: "still in use" in banner.text)
    assert os.strerror(errno.ENOSPC) in banner.text and "Save baseline" in banner.text
    if saved_for == "save_baseline":
        with pytest.raises(RunError, match="baseline was not saved"):
            user.monitor.raise_failures()
    make_room()
    user.press(user.window.action.save_baseline)
    user.choose_path(tmp_path / "kept.json")
    assert Baseline.load(tmp_path / "kept.json").log_ratios == user.run.feed.baseline.log_ratios
    user.until(lambda: "still in use" not in banner.text)
    user.monitor.raise_failures()


def test_a_good_recording_does_not_hide_one_that_was_cut_off(open_monitor, fast_headset, monkeypatch):
    class FillingFile(io.FileIO):
        def write(self, data):
            if self.tell() > 20_000:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data)

    fast_headset()
    user = open_monitor("lsl", settings=lambda _: Settings(baseline_s=4))
    action, recordings = user.window.action, user.monitor.controller.recordings
    user.reach(LivePage)
    with monkeypatch.context() as full:
        full.setattr(recorder, "create_file", lambda path: FillingFile(path, "x+"))
        user.press(action.record)
        user.until(lambda: user.window.header.recording.text == "Recording failed")
        user.press(action.record)
        user.until(lambda: not user.monitor.state.is_closing_recording)
    user.press(action.record)
    user.click(user.press(action.finish).proceed)
    page = user.reach(FinishedPage)
    assert page.title.text() == "1 of 2 recordings is not whole"
    assert all(recording.path.name in page.where.text() for recording in recordings.all)
    user.click(page.again)
    user.monitor.stop()
    with pytest.raises(RunError, match=recordings.all[0].path.name):
        user.monitor.raise_failures()
