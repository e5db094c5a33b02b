"""Works around what Wine 8 lacks. .ci/windows installs it as sitecustomize; Windows needs none of it."""

import _winapi
import ctypes
import sys
from importlib.abc import MetaPathFinder

del _winapi.CopyFile2  # shutil then copies by itself.

_find_function = ctypes.CDLL.__getitem__


def _find_stand_in(library: ctypes.CDLL, name: str) -> object:
    """pyserial looks this function up when it is imported, and calls it only after an error."""
    return _find_function(library, "CM_Get_Parent" if name == "CM_MapCrToWin32Err" else name)


ctypes.CDLL.__getitem__ = _find_stand_in


class _BeforeWidgets(MetaPathFinder):
    """Keeps Qt from asking WinRT for the desktop's colours, without loading Qt where it is not used."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "PyQt6.QtWidgets":
            from PyQt6.QtGui import QGuiApplication

            QGuiApplication.setDesktopSettingsAware(False)


sys.meta_path.insert(0, _BeforeWidgets())
