"""The style that all figures share, and how a figure gets into a page or a file."""

import base64
import io
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import wraps
from itertools import cycle
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from realtime_stress.analysis.pages.html import clock
from realtime_stress.analysis.summary import NO_STAGE
from realtime_stress.stages import Span, is_baseline
from realtime_stress.storage import write_atomically
from realtime_stress.text import printable

Arguments = ParamSpec("Arguments")

log = logging.getLogger(__name__)

WIDTH_IN = 9.0
PNG_DPI = 200
"""A figure is 1,800 pixels wide, which is 300 to the inch when it is printed 15 cm wide."""
INK, MUTED, FAINT = "#16202c", "#59626e", "#d5dbe4"
# Okabe and Ito's hues, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, RED, SKY = HUES = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "figure.constrained_layout.use": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "realtime-stress",
}


class Picture:
    """A finished figure. Its `str` is a data URL of the figure as SVG, for the `src` of an image."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        # Left to `savefig`, the layout would cost a second drawing of the figure for each format.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        self.svg = self._saved("svg", dpi=130, metadata={"Date": None})

    def __str__(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()

    def png(self) -> bytes:
        with page_style():
            return self._saved("png", dpi=PNG_DPI, pil_kwargs={"compress_level": 2})

    def _saved(self, file_format: str, **options: Any) -> bytes:
        file = io.BytesIO()
        with matplotlib.rc_context({"figure.constrained_layout.use": False}):
            self._figure.set_layout_engine(None)
            self._figure.savefig(file, format=file_format, **options)
        return file.getvalue()


def picture(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Picture]:
    """Make a function that draws a figure use our style and return a Picture.

    If drawing fails, the Picture says so, because one figure must never cost the whole page.
    """

    @wraps(draw)
    def drawn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Picture:
        with page_style():
            try:
                return Picture(draw(*args, **kwargs))
            except Exception as error:
                cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
                log.warning("A figure could not be drawn, and is left out (%s).", label(cause, 200))
                apology = fixed_figure(0.6)
                apology.text(0.5, 0.4, label(f"This figure could not be drawn ({cause}).", 120), ha="center")
                return Picture(apology)

    return drawn


def fixed_figure(height_in: float) -> Figure:
    """Make a figure whose margins the caller sets, which draws twice as fast as one that lays itself out."""
    figure = Figure((WIDTH_IN, height_in))
    figure.set_layout_engine("none")
    return figure


def save_pictures(pictures: Mapping[str, Picture], folder: Path) -> None:
    """Write each picture under its name, as SVG and as PNG."""
    for name, each in pictures.items():
        write_atomically(folder / f"{name}.svg", each.svg)
        write_atomically(folder / f"{name}.png", each.png())


@contextmanager
def page_style() -> Iterator[None]:
    """Draw in the style of our pages, whatever the user's own Matplotlib settings are."""
    with matplotlib.rc_context(matplotlib.rcParamsDefault), warnings.catch_warnings():
        matplotlib.rcParams.update(_STYLE)
        # The browser draws the text of an SVG, and has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def label(name: str, most: int = 28) -> str:
    """Shorten a user's text for a figure, and make it printable."""
    return printable(name if len(name) <= most else name[: most - 1] + "…")


def stage_colours(names: Iterable[str]) -> dict[str, str]:
    hues = cycle(HUES)
    names = dict.fromkeys(names)
    return {name: MUTED if is_baseline(name) or name == NO_STAGE else next(hues) for name in names}


def draw_stages(axes: Axes, spans: Sequence[Span], *, named: bool = True) -> None:
    """Shade the stages along a time axis, and name those that have room for it."""
    colours, end_s = stage_colours(span.name for span in spans), spans[-1].end_s
    along = axes.get_xaxis_transform()
    for name, colour in colours.items():
        runs = [(span.start_s, span.seconds) for span in spans if span.name == name != NO_STAGE]
        axes.broken_barh(runs, (0, 1), transform=along, color=colour, alpha=0.13, linewidth=0)
    for span in spans:
        room = int(12 * WIDTH_IN * span.seconds / end_s)
        if named and span.name != NO_STAGE and room >= min(len(span.name), 5):
            middle_s = span.start_s + span.seconds / 2
            axes.text(
                middle_s, 1.02, label(span.name, room), transform=along, ha="center", va="bottom", size=9
            )
    unit_s = 3600 if end_s > 6 * 3600 else 60 if end_s > 150 else 1
    ticks = [unit_s * tick for tick in MaxNLocator(10, steps=[1, 2, 3, 5, 10]).tick_values(0, end_s / unit_s)]
    axes.set_xticks(ticks, [clock(tick) for tick in ticks])
    axes.set_xlim(0, end_s)
