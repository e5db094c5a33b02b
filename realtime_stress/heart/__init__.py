"""Pulse, heart rate variability, breathing and motion, from the sensors that are worn beside the EEG."""

from realtime_stress.heart.monitor import HeartMonitor, HeartReading, HeartTrace, compile_for

__all__ = ["HeartMonitor", "HeartReading", "HeartTrace", "compile_for"]
