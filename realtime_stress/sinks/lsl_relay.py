"""Lets programs with liblsl 1.16 or 1.17, such as LabRecorder, find every stream on this machine.

All outlets on a machine listen for searches on one shared UDP port. A search that is sent to 127.0.0.1
reaches only the outlet that bound that port last, so those versions find a single stream. The relay binds the
port itself and passes each search on to the port that each outlet has to itself. The outlets then answer the
searcher directly. Nothing is received from, or sent to, any address but 127.0.0.1.
"""

import socket
import sys
import threading
import time
from contextlib import suppress

from realtime_stress import liblsl

_LOOPBACK = "127.0.0.1"
_SEARCH = b"LSL:shortinfo"
# Each outlet that any program opens later takes the shared port over, so the relay keeps taking it back.
_REBIND_S = 0.2

_lock = threading.RLock()  # A finalizer takes it too, and can run while this thread holds it.
_own_ports: set[int] = set()
_thread: threading.Thread | None = None


def add_outlet(port: int) -> None:
    """Relay searches for as long as the outlet with this UDP port, or any other of ours, is open."""
    global _thread
    with _lock:
        _own_ports.add(port)
        if _thread is None:
            _thread = threading.Thread(target=_relay, name="LSL search relay", daemon=True)
            _thread.start()


def remove_outlet(port: int) -> None:
    with _lock:
        _own_ports.discard(port)


def _relay() -> None:
    global _thread
    shared_port, outlet_ports = liblsl.discovery_ports()
    previous = None
    while True:
        with _lock:
            # The whole range is served, or else the relay would hide the outlets of other programs.
            ports = {*outlet_ports, *_own_ports} - {shared_port}
            if not _own_ports:
                _thread = None
                break
        # The new socket is bound before the old one is closed, so that no search falls between them.
        current = _bind(shared_port)
        if previous:
            with previous:
                _forward(previous, ports, 0.0)
        if current:
            _forward(current, ports, _REBIND_S)
        else:
            time.sleep(_REBIND_S)
        previous = current
    if previous:
        previous.close()


def _bind(port: int) -> socket.socket | None:
    """Return a socket on the shared port, or None if the system does not allow one."""
    listener = None
    try:
        listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if sys.platform == "darwin":  # There, a port is shared only if every socket on it asks for this.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        listener.bind((_LOOPBACK, port))
    except (OSError, OverflowError):
        if listener:
            listener.close()
        return None
    return listener


def _forward(listener: socket.socket, ports: set[int], duration_s: float) -> None:
    deadline = time.monotonic() + duration_s
    while True:
        listener.settimeout(max(deadline - time.monotonic(), 0.0))
        try:
            datagram = listener.recv(2**16)
        except ConnectionResetError:
            continue  # This is how Windows reports that one of the ports had no outlet.
        except OSError:
            return
        for port in ports if datagram.startswith(_SEARCH) else ():
            with suppress(OSError):
                listener.sendto(datagram, (_LOOPBACK, port))
