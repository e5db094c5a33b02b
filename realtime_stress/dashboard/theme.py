"""The light and dark colours. A level always shows its name too, so no meaning rests on colour alone."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Theme:
    """Colours as `#rrggbb`. The hues start from Okabe and Ito's set for colour-blind readers."""

    name: str
    background: str
    card: str
    raised: str
    """Buttons and fields on a card."""
    border: str
    text: str
    muted: str
    accent: str
    on_accent: str
    """Text on the accent or on a level's colour."""
    calm: str
    elevated: str
    high: str
    series: tuple[str, ...]
    """For lines and stages that only need telling apart."""

    def level(self, name: str) -> str:
        """The colour of a reading's level."""
        return {"calm": self.calm, "elevated": self.elevated, "high": self.high}.get(name, self.muted)


DARK = Theme(
    name="dark",
    background="#0f141b",
    card="#19212c",
    raised="#253040",
    border="#344256",
    text="#eef2f7",
    muted="#a3adb9",
    accent="#56b4e9",
    on_accent="#0b1118",
    calm="#4db2ff",
    elevated="#f7d548",
    high="#ff5f45",
    series=("#56b4e9", "#2fc79b", "#e69f00", "#d98cb8", "#f0e442", "#c9d2de"),
)
LIGHT = Theme(
    name="light",
    background="#edf0f5",
    card="#ffffff",
    raised="#f2f5f9",
    border="#c8d0dc",
    text="#16202c",
    muted="#59626e",
    accent="#0067b1",
    on_accent="#ffffff",
    calm="#0067c5",
    elevated="#9c6d00",
    high="#9c0a32",
    series=("#0072b2", "#008763", "#c77f00", "#b3528a", "#d55e00", "#3b4654"),
)
THEMES = {theme.name: theme for theme in (DARK, LIGHT)}
