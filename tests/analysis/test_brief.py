"""The page that a client takes home."""

import re
from dataclasses import replace

import pytest

from realtime_stress.analysis.export import RecordingFile
from realtime_stress.analysis.report.brief import MAX_COMMENT_WORDS, MAX_WORDS, Phases, brief_page
from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.cli.main import main
from realtime_stress.dashboard.exports import save_pdf
from realtime_stress.settings import Settings
from realtime_stress.stream import MarkerKind
from replay_data.make import write
from tests.analysis.support import chromium, person, text_of
from tests.session.support import LABELS, RATE_HZ, Headset, Watched

VISIT = (("baseline", 40), ("rest", 30), ("task", 60), ("rest", 40))
LONGEST_COMMENT = " ".join(["<b>practise"] + ["breathing"] * (MAX_COMMENT_WORDS - 1))[:800]


def pages_in(pdf):
    return len(re.findall(rb"/Type /Page\b", pdf.read_bytes()))


def words_of(simulator, tmp_path):
    write(simulator, tmp_path / "visit.edf")
    return text_of(brief_page(RecordingFile(tmp_path / "visit.edf")))


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    path, headset = tmp_path_factory.mktemp("visits") / "visit.xdf", Headset()
    headset.signal = person(1, labels=LABELS, rate_hz=RATE_HZ, stages=VISIT).samples()
    with Watched(headset, Settings(baseline_s=40), path, person="<C001>"):
        for name, seconds in VISIT:
            headset.mark(MarkerKind.STAGE, name)
            headset.send(seconds)
    return path


@pytest.fixture(scope="module")
def page(visit):
    assert main(["report", str(visit), "--brief", "--comment", LONGEST_COMMENT]) == 0
    return visit.with_suffix(".brief.html")


@pytest.mark.slow
def test_the_page_is_short_and_says_whose_it_is_and_what_responded(page):
    html = page.read_text("utf-8")
    text = text_of(html)
    assert re.search(r"<h1>&lt;C001&gt;, \d+ \w+ 20\d\d</h1>", html) and "<b>" not in html
    assert re.search(r"your pulse rose from 6\d to [78]\d beats a minute", text) and "(alpha) fell by" in text
    assert "This is the first visit." in text and "<b>practise breathing" in text
    assert len(text.split()) <= MAX_WORDS and html.count("<img") == 1 and "_" not in text


@pytest.mark.slow
def test_a_browser_and_the_window_print_it_on_one_page(page, tmp_path, qapp):
    chromium(tmp_path, page, f"--print-to-pdf={tmp_path / 'browser.pdf'}")
    save_pdf(page.read_text("utf-8"), tmp_path / "window.pdf")
    assert pages_in(tmp_path / "browser.pdf") == pages_in(tmp_path / "window.pdf") == 1
    assert b"/Subtype /Image" in (tmp_path / "window.pdf").read_bytes()


def test_rest_after_the_last_task_is_recovery():
    stages = (("baseline", 15), ("task", 5), ("rest", 5), ("task", 5), ("feedback", 5), ("relax", 5))
    phases = Phases.of(RecordingSummary(person(0, stages=stages), Settings()))
    starts_s = [[span.start_s for span in spans] for spans in (phases.rest, phases.task, phases.recovery)]
    assert starts_s == [[0, 20], [15, 25], [35]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "said"),
    [
        (replace(person(3, stages=VISIT), stress={}), "None of your signals differed clearly"),
        (person(0, stages=VISIT[:2]), "This visit had no task"),
        (person(0, stages=(("", 10),)), "there is no stress index"),
    ],
)
def test_the_page_claims_nothing_that_was_not_shown(simulator, said, tmp_path):
    assert said in words_of(simulator, tmp_path)


def test_a_comment_that_does_not_fit_is_refused_with_the_limit(tmp_path, capsys):
    write(person(0, stages=(("", 3),)), tmp_path / "a.edf")
    assert main(["report", str(tmp_path / "a.edf"), "--brief", "--comment", "word " * 81]) == 2
    assert "room for 80 words" in capsys.readouterr().err
    assert main(["report", str(tmp_path / "a.edf"), "--comment", "fine"]) == 2
