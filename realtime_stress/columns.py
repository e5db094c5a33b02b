"""What a numeric column of the readings means. Whoever produces a column declares it with a `ColumnInfo`."""

from dataclasses import dataclass

MAIN = "Main measures"
HEART = "The heart"
SKIN = "The skin"
PAPERS = {
    "minguillon": "Relative gamma (Minguillon et al. 2016)",
    "al_shargie": "Wavelet power and lateral index (Al-Shargie et al.)",
    "alonso": "Spectra, entropy and connectivity (Alonso et al. 2015)",
    "prokhorov": "Slow rhythms and their coupling (Prokhorov et al. 2023)",
    "sulaiman": "Asymmetry and centroids (Sulaiman et al. 2010)",
}
OTHER = "Other measures"
CONTEXT = "Context"
"""The group of the columns that help to interpret the measures, but are not results themselves."""


@dataclass(frozen=True)
class ColumnInfo:
    name: str
    title: str = ""
    """Empty for a column that is not summarised, such as `time`."""
    unit: str = ""
    look_back_s: float = 0.0
    """How far before its reading the signal behind a value may lie."""
    window_s: float = 0.0
    """The length of that signal. Values that are closer together than this are not independent."""
    group: str = MAIN
    geometric: bool = False
    """Whether it is a power or a ratio, whose values are averaged as logarithms."""
    relative: bool = False
    """Whether a change in it can be given in percent."""
    threshold: float | None = None
    """If given, a stage's value is the share of its readings at or above this."""
    headline: bool = False
    """Whether it is one of the few columns that stand for their measure on a page."""
    gates: tuple[str, str] = ("time", "time")
    """A value counts only where both these columns are above 0."""
    electrodes: tuple[str, ...] = ()
    """Its place on a map: one electrode or a pair. Empty for a measure of a region or of the whole person."""
    quantity: str = ""
    """The name that the columns of one map share. They also share their title."""

    @property
    def is_summary(self) -> bool:
        """Whether it is a measure of a region or of the whole person."""
        return bool(self.title) and not self.electrodes and self.group != CONTEXT
