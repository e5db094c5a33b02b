import configparser
import contextlib
import plistlib
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from realtime_stress.cli import launcher
from realtime_stress.cli.main import main


@pytest.mark.skipif(sys.platform != "linux", reason="desktop entries are for Linux")
def test_the_desktop_entry_starts_the_monitor_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    assert main(["launcher"]) == 0
    path = tmp_path / "applications/realtime-stress.desktop"
    entry = configparser.ConfigParser(interpolation=None)
    entry.read(path, "utf-8")
    assert launcher.ICON.read_bytes().startswith(b"\x89PNG")
    assert entry["Desktop Entry"]["Icon"] == str(launcher.ICON)
    command = shlex.split(entry["Desktop Entry"]["Exec"])
    done = subprocess.run([*command, "--help"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "usage: realtime-stress monitor" in done.stdout
    assert main(["launcher", "--remove"]) == 0
    assert not path.exists()


def test_odd_characters_in_the_path_are_quoted(tmp_path):
    launcher._write_desktop_entry(tmp_path / "a.desktop", ['/my apps/100% "$x"/python'])
    assert r'Exec="/my apps/100%% \\"\\$x\\"/python"' in (tmp_path / "a.desktop").read_text("utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_the_macos_bundle_runs_its_command(tmp_path):
    launcher._write_app_bundle(tmp_path / "a.app", [sys.executable, "-c", "print('it ran')"])
    properties = plistlib.loads((tmp_path / "a.app/Contents/Info.plist").read_bytes())
    program = tmp_path / "a.app/Contents/MacOS" / properties["CFBundleExecutable"]
    assert subprocess.run([program], capture_output=True, text=True, check=True).stdout == "it ran\n"
    assert (tmp_path / "a.app/Contents/Resources" / properties["CFBundleIconFile"]).is_file()


def test_the_windows_shortcut_needs_no_folder_of_scripts(monkeypatch):
    monkeypatch.setattr(launcher, "sys", SimpleNamespace(platform="win32", executable="Python/python.exe"))
    program, *arguments = launcher._monitor_command()
    assert Path(program) == Path("Python/pythonw.exe")
    assert "usage: realtime-stress monitor" in subprocess.check_output(
        [sys.executable, *arguments, "-h"], text=True
    )


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["--load-baseline", "absent.json"], ["absent.json"]),
        (["--no-such-option"], ["not valid: --no-such-option"]),
        (["sim", "--duration", "5", "--load-baseline", "absent.json"], []),
    ],
)
def test_without_a_console_an_error_at_the_start_is_shown_unless_nobody_is_there(
    monkeypatch, arguments, shown
):
    messages = []
    monkeypatch.setattr(launcher, "_show_error", messages.append)
    monkeypatch.setattr(launcher, "_is_stderr_read", lambda: False)
    monkeypatch.setattr(sys, "argv", ["realtime-stress-monitor", *arguments])
    with contextlib.suppress(SystemExit):
        assert launcher.open_monitor() == 2
    assert all(part in message for part, message in zip(shown, messages, strict=True))


def test_redirected_output_keeps_a_minus_sign_under_an_old_code_page():
    program = (
        "import sys; from realtime_stress.cli.output import use_unicode_output;"
        "sys.stdout.reconfigure(encoding='cp1252'); use_unicode_output(); print('\\u22125')"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).decode().strip() == "\N{MINUS SIGN}5"
