"""Starts the monitor with a double click. The command `launcher` adds it to the desktop's applications."""

import argparse
import os
import plistlib
import shlex
import shutil
import stat
import subprocess
import sys
from pathlib import Path

from realtime_stress.cli.main import main
from realtime_stress.errors import RunError
from realtime_stress.storage import write_atomically

NAME = "realtime-stress"
ICON = Path(__file__).parent.parent / "dashboard" / "icon.png"

_WINDOWS_ERROR_ICON = 0x10
_MAKE_WINDOWS_SHORTCUT = (
    "$link = (New-Object -ComObject WScript.Shell).CreateShortcut($env:LINK_PATH);"
    "$link.TargetPath = $env:LINK_TARGET; $link.Arguments = $env:LINK_ARGUMENTS;"
    "$link.IconLocation = $env:LINK_ICON; $link.Save()"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", action="store_true", help="take the launcher away again")


def run(args: argparse.Namespace) -> int:
    path = launcher_path()
    if args.remove:
        if path.is_dir():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)
        print(f"The launcher {path} is removed.")
        return 0
    write = {"win32": _write_shortcut, "darwin": _write_app_bundle}.get(sys.platform, _write_desktop_entry)
    write(path, _monitor_command())
    print(f"The monitor is now among your applications, as {NAME}. Its launcher is {path}")
    return 0


def open_monitor() -> int:
    """The entry point of `realtime-stress-monitor`. It has no console, so an error gets a message box."""
    arguments = sys.argv[1:]
    is_unattended = any(each.partition("=")[0] == "--duration" for each in arguments)
    if is_unattended or _is_stderr_read():
        return main(["monitor", *arguments])
    try:
        return main(["monitor", *arguments], _show_error)
    except SystemExit as ending:
        if ending.code:
            _show_error(f"these options are not valid: {' '.join(arguments)}\nSee `{NAME} monitor --help`.")
        raise
    except Exception as error:
        _show_error(f"the monitor failed: {error!r}.\nRun `{NAME} monitor` in a terminal for the details.")
        raise


def _is_stderr_read() -> bool:
    """Whether a terminal or another program takes the errors. Windows gives a windowed program no console."""
    if sys.platform == "win32" or sys.stderr is None:
        return False
    return os.isatty(2) or stat.S_ISFIFO(os.fstat(2).st_mode)


def _show_error(message: str) -> None:
    """Show a message with the system's own means, since the error may be that Qt cannot start."""
    message = message[:1].upper() + message[1:]
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.user32.MessageBoxW(None, message, NAME, _WINDOWS_ERROR_ICON)
        return
    commands = (
        [
            "osascript",
            "-e",
            "on run argv",
            "-e",
            "display alert (item 1 of argv)",
            "-e",
            "end run",
            "--",
            message,
        ],
        ["zenity", "--error", "--no-markup", f"--title={NAME}", f"--text={message}"],
        ["kdialog", "--title", NAME, "--error", message],
        ["xmessage", "-center", f"{NAME}: {message}"],
    )
    if command := next((each for each in commands if shutil.which(each[0])), None):
        subprocess.run(command, check=False)


def launcher_path() -> Path:
    import platformdirs

    if sys.platform == "win32":
        return platformdirs.user_data_path(roaming=True) / f"Microsoft/Windows/Start Menu/Programs/{NAME}.lnk"
    if sys.platform == "darwin":
        return Path.home() / f"Applications/{NAME} monitor.app"
    return platformdirs.user_data_path() / f"applications/{NAME}.desktop"


def _monitor_command() -> list[str]:
    """Return a command that opens the monitor whatever the PATH and the working folder are."""
    program = Path(sys.executable)
    if getattr(sys, "frozen", False):
        return [str(program.with_stem(f"{NAME}-monitor"))]
    # Where pip put its scripts depends on how it was called, but Python itself is always here.
    if sys.platform == "win32":
        program = program.with_name("pythonw.exe")
    return [str(program), "-P", "-m", "realtime_stress.cli.launcher"]


def _write_desktop_entry(path: Path, command: list[str]) -> None:
    """Write a launcher as the Desktop Entry Specification of freedesktop.org defines it."""

    def value(text: str) -> str:
        return text.replace("\\", "\\\\").replace("\n", "\\n")

    def argument(text: str) -> str:
        escaped = "".join(f"\\{letter}" if letter in '"`$\\' else letter for letter in text)
        return f'"{escaped}"'.replace("%", "%%")

    lines = (
        "[Desktop Entry]",
        "Type=Application",
        f"Name={NAME}",
        "Comment=A real-time stress monitor for wearable EEG",
        f"Exec={value(' '.join(map(argument, command)))}",
        f"Icon={value(str(ICON))}",
        "Terminal=false",
        "Categories=Science;Biology;Education;",
        f"StartupWMClass={NAME}",
    )
    write_atomically(path, os.fsencode("\n".join(lines) + "\n"))
    path.chmod(0o755)


def _write_app_bundle(path: Path, command: list[str]) -> None:
    """Write a minimal macOS application bundle, whose program is a shell script."""
    script = path / "Contents/MacOS/monitor"
    write_atomically(script, os.fsencode(f"#!/bin/sh\nexec {shlex.join(command)}\n"))
    script.chmod(0o755)
    properties = {
        "CFBundleName": NAME,
        "CFBundleExecutable": script.name,
        "CFBundlePackageType": "APPL",
        "CFBundleIconFile": "icon.icns",
        "NSBluetoothAlwaysUsageDescription": "Headsets and heart rate straps connect by Bluetooth.",
    }
    write_atomically(path / "Contents/Info.plist", plistlib.dumps(properties))
    _convert_icon(path / "Contents/Resources/icon.icns")


def _write_shortcut(path: Path, command: list[str]) -> None:
    """Have PowerShell write a Windows shortcut. The paths travel in variables, so they need no quoting."""
    import platformdirs

    icon = platformdirs.user_data_path(NAME, appauthor=False) / "icon.ico"
    _convert_icon(icon)
    variables = {
        "LINK_PATH": str(path),
        "LINK_TARGET": command[0],
        "LINK_ARGUMENTS": subprocess.list2cmdline(command[1:]),
        "LINK_ICON": str(icon),
    }
    call = ["powershell", "-NoProfile", "-NonInteractive", "-Command", _MAKE_WINDOWS_SHORTCUT]
    path.parent.mkdir(parents=True, exist_ok=True)
    done = subprocess.run(call, env=os.environ | variables, capture_output=True, text=True, errors="replace")
    if done.returncode or not path.exists():
        raise RunError(
            f"Windows did not make the shortcut: {done.stderr.strip() or 'PowerShell gave no reason.'}"
        )


def _convert_icon(path: Path) -> None:
    from PIL import Image

    path.parent.mkdir(parents=True, exist_ok=True)
    with Image.open(ICON) as image:
        image.save(path)


if __name__ == "__main__":
    raise SystemExit(open_monitor())
