"""Tells PyInstaller what goes into the application folder. build.py runs it."""

import shutil
import sys
from pathlib import Path

from PyInstaller.building.api import COLLECT, EXE, PYZ
from PyInstaller.building.build_main import Analysis
from PyInstaller.building.osx import BUNDLE
from PyInstaller.config import CONF
from PyInstaller.utils.hooks import collect_data_files, collect_dynamic_libs, collect_submodules, copy_metadata

from realtime_stress import __version__
from realtime_stress.cli.launcher import ICON, NAME

# These import their own modules by name, where PyInstaller's analysis cannot follow them.
LAZY_PACKAGES = ("realtime_stress", "mne", "mne_bids", "wakepy")

analysis = Analysis(
    [str(Path(CONF["specpath"]) / "start.py")],
    hiddenimports=[
        *(name for package in LAZY_PACKAGES for name in collect_submodules(package, lambda n: ".tests" not in n)),
        "matplotlib.backends.backend_agg",
        "matplotlib.backends.backend_svg",
        "edfio",
        "pymatreader",
    ],
    binaries=[*collect_dynamic_libs("pylsl"), *collect_dynamic_libs("brainflow")],
    datas=[*(entry for package in LAZY_PACKAGES for entry in collect_data_files(package)), *copy_metadata("brainflow")],
    excludes=["tkinter", "IPython", "pytest"],
    # numba caches compiled kernels only if it finds their source, and estimators are found as files.
    # MNE keeps a reader's arguments, which mne-bids needs, only if it runs from a file in its own folder.
    module_collection_mode={"realtime_stress": "py", "mne": "py"},
    hooksconfig={"matplotlib": {"backends": ["Agg", "SVG"]}},
)
modules = PYZ(analysis.pure)
icon = None if sys.platform == "linux" else str(ICON)
programs = [
    EXE(modules, analysis.scripts, exclude_binaries=True, name=name, console=console, icon=icon)
    for name, console in ((f"{NAME}-monitor", False), (NAME, True))
]
folder = COLLECT(*programs, analysis.binaries, analysis.datas, name=NAME)
shutil.copy(ICON, Path(folder.name) / f"{NAME}.png")

if sys.platform == "darwin":
    properties = {
        "CFBundleExecutable": f"{NAME}-monitor",
        "LSBackgroundOnly": False,
        "NSBluetoothAlwaysUsageDescription": "Headsets and heart rate straps connect by Bluetooth.",
    }
    BUNDLE(folder, name=f"{NAME}.app", icon=icon, version=__version__, info_plist=properties)
