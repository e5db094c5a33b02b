"""The history page and the result of a calibration, on recordings of a simulated wearer."""

import pytest
from PyQt6.QtWidgets import QApplication, QPlainTextEdit

from realtime_stress.analysis.history.trends import overall, trends
from realtime_stress.analysis.training.visit import learn_from_visit
from realtime_stress.dashboard.main_window import MainWindow
from realtime_stress.dashboard.model.preferences import PreferencesFile
from realtime_stress.dashboard.pages.calibration import CalibrationResultPage
from realtime_stress.dashboard.pages.history import HistoryPage
from realtime_stress.people import PersonFiles
from tests.analysis.training.test_visits import SHORT, record
from tests.dashboard.participant_driver import TIMEOUT_MS

pytestmark = pytest.mark.slow


@pytest.fixture
def host(qtbot, tmp_path):
    store = PreferencesFile(tmp_path / "choices.json")
    store.preferences.folder = str(tmp_path / "recordings")
    window = MainWindow(store)
    window.until = lambda condition: qtbot.waitUntil(
        lambda: window.jobs.deliver() or bool(condition()), timeout=TIMEOUT_MS
    )
    window.resize(1024, 520)
    window.show()
    yield window
    for widget in QApplication.topLevelWidgets():
        widget.hide()
    window.deleteLater()


def result_page(host, name, chosen, **changes):
    folder = host.preferences.recordings_folder
    page = CalibrationResultPage(
        host, learn_from_visit(record(folder / name, **changes), None, folder, "P1"), chosen.append
    )
    host.show_page(page)
    QApplication.processEvents()
    return page


def test_the_result_offers_a_model_only_where_it_followed_the_wearer(host):
    chosen, files = [], PersonFiles(host.preferences.recordings_folder, "P1")
    first = result_page(host, "first.xdf", chosen)
    assert first.signals["pulse"][0] == "Responded" and first.proceed.text() == "Use the provisional model"
    assert first.picture.hills[0].argmax() < 100 < first.picture.hills[1].argmax()
    assert not first.details.content.isVisible() and "AUROC" not in first.sentence.text()
    first.proceed.click()
    assert chosen == [first.result.training.model.to_dict()]
    first.result.training.model.save(files.model_path)

    second = result_page(host, "second.xdf", chosen)
    assert second.proceed.text() == "Keep the stored model" and "still works" in second.remarks[0].text()

    third = result_page(host, "third.xdf", chosen, stages=[*SHORT, *SHORT[1:]], stress={}, sensors=())
    assert "stopped working" in third.remarks[0].text() and "chance" in third.sentence.text()
    assert [each.text() for each in third.choices] == [
        "Keep the stored model",
        "Go on with the default index",
    ]
    assert third.signals["pulse"][0] == "Not measured"


def test_the_history_shows_what_the_saved_page_shows_and_names_what_a_removal_leaves(host):
    folder = host.preferences.recordings_folder
    learn_from_visit(record(folder / "a.xdf"), None, folder, "P1")
    host.show_page(page := HistoryPage(host, "P1", print, host.action, during_run=False))
    table_place = QApplication.processEvents() or page.table.geometry()
    host.until(lambda: page.trends)
    assert all(card.plot is None for card in page.trends) and page.table.geometry() == table_place

    record(folder / "b.xdf", seed=4)
    host.show_page(page := HistoryPage(host, "P1", print, host.action, during_run=True))
    host.until(lambda: page.trends)
    QApplication.processEvents()
    found = trends(page.catalog.of("P1"))
    assert {card.sentence.text() for card in page.trends} == {trend.sentence for trend in found}
    assert "calibration" in page.findings[0].text() and page.findings[-1].text() == overall(found)
    assert not (page.remove.isEnabled() or page.assign.isEnabled())

    (folder / "a.html").write_text("a report")
    host.show_page(page := HistoryPage(host, "P1", print, host.action, during_run=False))
    host.until(page.remove.isEnabled)
    page.remove.click()
    host.until(lambda: host.dialog)
    (question := host.dialog).proceed.click()
    host.until(lambda: host.dialog not in (None, question))
    assert "a.html" in host.dialog.findChild(QPlainTextEdit).toPlainText() and not list(folder.glob("*.xdf"))
