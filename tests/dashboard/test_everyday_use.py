"""What keeps everyday use safe: a page that stays put, questions before a loss, and the keyboard."""

import pytest
from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtWidgets import QAbstractButton, QApplication, QScrollArea

from realtime_stress.dashboard.main_window import MIN_SIZE_PX
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import WindowPhase
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.setup import ContactPage
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.people import PersonFiles
from realtime_stress.settings import Settings
from realtime_stress.stream import MarkerKind


@pytest.fixture
def recording(open_monitor, fast_headset, tmp_path):
    """A user in the live view, with a recording under way."""
    fast_headset()
    user = open_monitor(
        "lsl", settings=lambda _: Settings(baseline_s=4), record=tmp_path / "recordings", person="P1"
    )
    user.reach(LivePage)
    return user


def place(widget):
    return widget.mapTo(widget.window(), QPoint()), widget.size()


def test_neither_a_message_nor_a_protocol_moves_anything(recording):
    user, window = recording, recording.window
    user.qtbot.wait(50)
    watched = (user.page.timeline, user.page.gauge, window.header.menu, window.finish)
    before = [place(each) for each in watched]
    window.banner.warn("A long problem. " * 40)
    window.banner.inform("News.")
    user.click(user.choose(window.action.protocol).proceed)
    user.until(user.monitor.participant.bar.isVisible)
    user.qtbot.wait(50)
    assert [place(each) for each in watched] == before
    stop = user.monitor.participant.bar.stop
    assert stop.height() >= stop.sizeHint().height()


def test_news_is_not_hidden_by_a_problem_and_does_not_lose_it(open_monitor):
    banner = open_monitor().window.banner
    banner.warn("A problem.")
    banner.inform("News.")
    assert (banner.text, banner.dismiss.text()) == ("News.", "Next (1 more)")
    banner.dismiss.click()
    assert banner.text == "A problem."


def test_a_new_baseline_and_closing_during_a_recording_ask_first(recording):
    user, window = recording, recording.window
    user.press(window.action.recalibrate).reject()
    window.close()
    window.dialog.reject()
    user.monitor.frame()
    assert isinstance(user.page, LivePage) and window.isVisible() and user.monitor.state.is_recording
    user.click(user.choose(window.action.quit).proceed)
    assert not window.isVisible()


def test_the_history_opens_during_a_run_which_goes_on(recording):
    user = recording
    run, at_s = user.run, user.run.time_s
    user.press(user.window.action.history)
    assert user.monitor.state.phase is WindowPhase.HISTORY
    user.until(lambda: user.page.catalog and run.time_s > at_s + 5)
    user.click(user.page.back)
    user.reach(LivePage)
    assert user.run is run and user.monitor.state.is_recording


def test_the_last_page_plots_only_what_was_saved(recording):
    user, action = recording, recording.window.action
    user.until(lambda: user.run.time_s > 10)
    user.choose(action.record)
    user.until(lambda: not user.monitor.state.is_recording)
    saved_s = user.run.time_s
    user.run.mark(MarkerKind.STAGE, "unrecorded")
    user.until(lambda: user.run.time_s > saved_s + 30)
    user.choose(action.finish)
    page = user.reach(FinishedPage)
    user.until(lambda: "of this recording" in page.heading.text)
    assert 9 < page.timeline.curve.getData()[0][-1] < saved_s + 5 and not page.timeline.backdrop.stages


@pytest.mark.parametrize(("answer", "person"), [("proceed", "C001"), ("new", "c001")])
def test_an_id_that_looks_like_a_known_one_is_asked_about(
    open_monitor, fast_headset, tmp_path, answer, person
):
    fast_headset()
    PersonFiles(tmp_path / "recordings", "C001").create()
    user = open_monitor()
    user.page.person.setCurrentText("c001")
    assert "Did you mean C001?" in user.page.about_person.text
    user.page.headsets._open("lsl", "Headset")
    assert user.run is None
    user.click(getattr(user.window.dialog, answer))
    user.reach(ContactPage)
    assert user.run.launch.person == person
    user.choose(user.window.action.finish)
    assert user.reach(StartPage).person.person == open_monitor().page.person.person == ""


def test_a_visit_needs_only_the_keyboard(open_monitor, fast_headset):
    fast_headset()
    user = open_monitor()
    user.window.activateWindow()
    user.until(user.window.isActiveWindow)
    user.until(user.page.headsets.models.count)

    def key(code):
        user.qtbot.keyClick(QApplication.focusWidget(), code)

    def tab_to(widget):
        for _ in range(40):
            if widget.hasFocus():
                return
            key(Qt.Key.Key_Tab)
        pytest.fail(f"Tab does not reach {widget}")

    user.qtbot.keyClicks(QApplication.focusWidget(), "P7")
    tab_to(user.page.baseline)
    key(Qt.Key.Key_Up)
    assert user.page.baseline.value() == 90
    user.qtbot.keyClicks(user.page.baseline, "10")
    tab_to(user.page.headsets.models)
    key(Qt.Key.Key_Down)
    connect = user.page.headsets.open_model
    unfocused = connect.grab().toImage()
    tab_to(connect)
    assert connect.grab().toImage() != unfocused
    key(Qt.Key.Key_Return)
    tab_to(user.reach(ContactPage).controls.begin)
    key(Qt.Key.Key_Return)
    user.reach(LivePage)
    tab_to(user.window.finish)
    key(Qt.Key.Key_Return)
    user.type("")
    last = user.reach(FinishedPage)
    user.window.activateWindow()
    user.until(last.report.hasFocus)
    tab_to(last.review)
    assert last.chosen_file.person == "P7"


def test_the_size_of_the_window_and_of_its_text_are_remembered(open_monitor):
    user = open_monitor()
    window, usual = user.window, user.window.theme.scale
    user.choose(window.action.larger_text)
    window.resize(1100, 560)
    window.close()
    assert window.preferences.window_size == (1100, 560)
    assert open_monitor().window.theme.scale == pytest.approx(1.15 * usual)


def test_the_largest_text_leaves_the_menu_on_the_smallest_screen(recording):
    user, window = recording, recording.window
    window.resize(*MIN_SIZE_PX)
    for _ in range(5):
        user.choose(window.action.larger_text)
    user.qtbot.wait(100)
    assert (window.width(), window.height()) == MIN_SIZE_PX and window.preferences.text_percent == 150
    assert window.header.menu.visibleRegion().boundingRect() == window.header.menu.rect()
    area = window.findChild(QScrollArea)
    for each in filter(QAbstractButton.isVisible, user.page.findChildren(QAbstractButton)):
        area.ensureWidgetVisible(each)
        assert not each.visibleRegion().isEmpty()


@pytest.mark.slow
def test_another_windows_output_is_not_offered_as_a_headset(open_monitor, plug_in):
    headset = plug_in()
    first = open_monitor(f"lsl:{headset.name}", outlets=True, publish_raw=True)
    first.until(lambda: isinstance(first.run, MonitorRun))
    second = open_monitor()
    second.until(lambda: second.page.headsets.devices)
    second.qtbot.wait(3000)
    assert list(second.page.headsets.devices) == [f"lsl:{headset.name}"]
