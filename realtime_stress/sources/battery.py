"""Warns before a device's battery runs out."""

from realtime_stress.stream import Marker, notice

_WARNING_LEVELS = (0.2, 0.1, 0.05)
_RECHARGED_BY = 0.1
"""A reported charge wavers by a few percent, so only a larger rise allows the same warning again."""


def charge_from_percent(percent: float) -> float | None:
    """Return a reported charge as a share, or None if it is no percentage. Drivers give 0 for unknown."""
    return float(percent) / 100 if 0 < percent <= 100 else None


class BatteryWarnings:
    """Gives one notice for each warning level that a device's charge falls to."""

    def __init__(self) -> None:
        self._warned_at: dict[str, float] = {}

    def notices(self, charges: dict[str, float]) -> list[Marker]:
        """Take the present charge of each device, from 0 to 1, by the device's name."""
        found = []
        for name, charge in charges.items():
            level = min((each for each in _WARNING_LEVELS if charge <= each), default=1.0)
            warned_at = self._warned_at.get(name, 1.0)
            if level < warned_at:
                self._warned_at[name] = level
                found.append(
                    notice("battery_low", f"The battery of {name} is at {charge:.0%}. Charge it soon.")
                )
            elif charge > warned_at + _RECHARGED_BY:
                self._warned_at[name] = level
        return found
