"""Loads pylsl. liblsl reads its configuration only once, so every use of pylsl has to go through `load`."""

import configparser
import ctypes
import os
import platform
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from realtime_stress.errors import InputError

# liblsl falls back to the whole network on any parse error, so change this text with care.
LOOPBACK_CONFIG = """\
[ports]
IPv6 = disable
PortRange = 256
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""
_NETWORK_CONFIG = "[ports]\nPortRange = 256\n[lab]\nKnownPeers = {127.0.0.1}\n[log]\nlevel = -3\n"
_DEFAULT_PORTS = {"MulticastPort": 16571, "BasePort": 16572, "PortRange": 32}

_BRIEF_CALLS = (
    "lsl_local_clock", "lsl_was_clock_reset", "lsl_have_consumers", "lsl_get_uid", "lsl_destroy_streaminfo",
    "lsl_append_child", "lsl_append_child_value", "lsl_child", "lsl_child_value_n", "lsl_next_sibling_n",
)  # fmt: skip
"""These functions of liblsl never wait, and are called very often."""

_lock = threading.Lock()
_pylsl: ModuleType | None = None
_network = False


def allow_network() -> None:
    """Let discovery reach other machines. For LSL, this has an effect only before the first `load`."""
    global _network
    _network = True


def network_allowed() -> bool:
    """Whether the user has allowed traffic to and from other machines."""
    return _network


def own_config() -> Path | None:
    """Return the user's own LSL configuration file, which is searched for as liblsl does."""
    places = [
        os.environ.get("LSLAPICFG", ""),
        "lsl_api.cfg",
        "~/lsl_api/lsl_api.cfg",
        "/etc/lsl_api/lsl_api.cfg",
    ]
    # Unlike pathlib's, these functions do not raise if the home folder is unknown or may not be read.
    paths = map(os.path.expanduser, places)
    return next(map(Path, filter(os.path.isfile, paths)), None)


def scope() -> str:
    """Say in words how far discovery reaches."""
    if config := own_config():
        return f"as set in {config}"
    return "the local network" if _network else "this machine only"


def discovery_ports() -> tuple[int, range]:
    """Return the shared UDP port to which searches are sent, and the range of ports that outlets bind."""
    parser = configparser.ConfigParser(strict=False, interpolation=None, inline_comment_prefixes=";")
    try:
        config = own_config()
        parser.read_string(config.read_text(errors="replace") if config else LOOPBACK_CONFIG)
        shared, base, count = (
            parser.getint("ports", key, fallback=usual) for key, usual in _DEFAULT_PORTS.items()
        )
    except (configparser.Error, OSError, ValueError):
        shared, base, count = _DEFAULT_PORTS.values()
    return shared, range(base, min(base + count, 2**16))


def load() -> ModuleType:
    """Return pylsl, with discovery kept on this machine unless the user has asked for more."""
    global _pylsl
    with _lock:
        if _pylsl is None:
            pylsl = _import_pylsl()
            _configure(pylsl)
            _keep_gil_in_brief_calls(pylsl)
            _pylsl = pylsl
        return _pylsl


def _import_pylsl() -> ModuleType:
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"the LSL library, liblsl, could not be loaded ({cause}).\n"
            f"{_installation_advice()} Replaying files works without it."
        ) from error
    return pylsl


def _installation_advice() -> str:
    if platform.system() == "Linux" and platform.machine().startswith(("arm", "aarch")):
        return (
            "On ARM Linux, pylsl comes without it. Run `micromamba create -p ~/liblsl -c conda-forge liblsl` "
            "and `export PYLSL_LIB=~/liblsl/lib/liblsl.so`. On a 32-bit system, build it from "
            "https://github.com/sccn/liblsl instead."
        )
    return (
        "Install it, for example with `conda install -c conda-forge liblsl`, and set PYLSL_LIB to its file."
    )


def _configure(pylsl: ModuleType) -> None:
    if own_config() is None:
        try:
            pylsl.set_config_content(_NETWORK_CONFIG if _network else LOOPBACK_CONFIG)
        except NotImplementedError as error:
            if not _network:
                raise InputError(
                    "this liblsl is older than 1.17.7 and cannot be told to stay on this machine.\n"
                    "Update it, write an lsl_api.cfg of your own, or give --network."
                ) from error
    pylsl.protocol_version()  # This makes liblsl read the configuration now.


def _keep_gil_in_brief_calls(pylsl: ModuleType) -> None:
    """ctypes lets another thread run during every call, which with many headsets costs more than the work."""
    library = getattr(getattr(pylsl, "lib", None), "lib", None)
    if isinstance(library, ctypes.CDLL):
        holding = ctypes.PyDLL(library._name, handle=library._handle)
        for name in _BRIEF_CALLS:
            usual, brief = getattr(library, name), getattr(holding, name)
            brief.restype = usual.restype
            if usual.argtypes:
                brief.argtypes = usual.argtypes
            setattr(library, name, brief)


def lsl_clock() -> Callable[[], float]:
    """Return the clock that live samples are timestamped with. It gives seconds."""
    try:
        return load().local_clock
    except InputError:
        return time.perf_counter  # Without liblsl there is no other stream to agree with.
