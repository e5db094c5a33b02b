"""A live run: the threads, the stall timer and the outputs around one pipeline."""

from realtime_stress.session.fanout import BlankReading
from realtime_stress.session.session import Session, Status
from realtime_stress.session.watchdog import ConnectionState

__all__ = ["BlankReading", "ConnectionState", "Session", "Status"]
