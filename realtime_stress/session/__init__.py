"""The live loop: the threads, the stall timer and the fan-out around one pipeline."""

from realtime_stress.session.fanout import Blank
from realtime_stress.session.session import Session
from realtime_stress.session.status import Connection, Status

__all__ = ["Blank", "Connection", "Session", "Status"]
