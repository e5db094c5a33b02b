"""Draws maps of the scalp: heads seen from above with the nose up, in a grid on one pair of axes.

One pair of axes for the whole grid draws many times faster than one for each head.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from numpy.typing import NDArray

from realtime_stress.analysis.pages.plotting import INK, MUTED, WIDTH_IN, fixed_figure
from realtime_stress.montage import electrode, position
from realtime_stress.stream import Floats

MIN_ELECTRODES = 6
"""With fewer, a map would be mostly interpolation."""

# Lengths are in the units of `montage.position`, in which Cz is at the origin and T8 at (1, 0).
_HEAD_RADIUS = 1.2
_REACH = 0.5
"""A point further than this from every electrode stays blank, since nothing was measured near it."""
_CELL_WIDTH = 3.2
_PIXELS = 96
_LEGEND_IN = 0.65


def placed(names: Sequence[str]) -> list[str]:
    """Return those of the names that have a place on the scalp, with only the first at each place."""
    by_place = {position(name): name for name in reversed(names) if electrode(name) == name}
    return [name for name in names if name in by_place.values()]


def interpolate(names: Sequence[str], values: Floats) -> Floats:
    """Return a square image of the head, bottom row first, with NaN outside the electrodes' reach."""
    weights, covered = _spline_weights(tuple(names))
    image = np.clip(weights @ values, values.min(), values.max())
    return np.where(covered, image, np.nan).reshape(_PIXELS, _PIXELS)


@lru_cache(16)
def _spline_weights(names: tuple[str, ...]) -> tuple[Floats, NDArray[np.bool_]]:
    """Return each pixel's weight for each electrode in a thin-plate spline, and which pixels are shown.

    Unlike a triangulation, the spline also exists for electrodes that lie on one circle or one line.
    """
    points = _positions(names)
    axis = _HEAD_RADIUS * ((np.arange(_PIXELS) + 0.5) * 2 / _PIXELS - 1)
    pixels = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)

    def distances(where: Floats) -> Floats:
        return np.linalg.norm(where[:, None] - points, axis=-1)

    def basis(where: Floats) -> Floats:
        radii = distances(where)
        return np.column_stack([radii**2 * np.log(np.maximum(radii, 1e-9)), np.ones(len(where)), where])

    at_electrodes = basis(points)
    system = np.vstack([at_electrodes, np.hstack([at_electrodes[:, -3:].T, np.zeros((3, 3))])])
    covered = (distances(pixels).min(axis=1) <= _REACH) & (np.hypot(*pixels.T) <= _HEAD_RADIUS)
    return basis(pixels) @ np.linalg.pinv(system)[:, : len(points)], covered


def _positions(names: Sequence[str]) -> Floats:
    return np.array([position(name) for name in names], float).reshape(-1, 2)


class HeadGrid:
    """A figure with room for `count` heads in rows, and for a legend below. Heads are numbered by row."""

    def __init__(self, count: int, across: int, title_lines: int = 1, row_labels: bool = False) -> None:
        self._across = across
        self._row_height = 2.75 + 0.075 * across * title_lines
        margin = 0.6 if row_labels else 0.0
        width, height = across * _CELL_WIDTH + margin, -(-count // across) * self._row_height
        height_in = WIDTH_IN * height / width + _LEGEND_IN
        self.figure = fixed_figure(height_in)
        self._legend_share = _LEGEND_IN / height_in
        self._axes = self.figure.add_axes((0, self._legend_share, 1, 1 - self._legend_share))
        self._axes.set(xlim=(-margin, width - margin), ylim=(-height, 0), autoscale_on=False)
        self._axes.set_axis_off()
        outlines = [line + self._centre(head) for head in range(count) for line in _outline()]
        self._axes.add_collection(LineCollection(outlines, color=INK, linewidth=0.9, zorder=3), autolim=False)

    def set_title(self, head: int, title: str) -> None:
        x, y = self._centre(head)
        self._axes.text(x, y + 1.45, title, ha="center", va="bottom", size=9)

    def set_row_label(self, row: int, text: str) -> None:
        y = self._centre(row * self._across)[1]
        self._axes.text(-0.2, y, text, rotation=90, ha="center", va="center", size=9)

    def draw_map(self, head: int, values: Mapping[str, float], colours: ScalarMappable) -> None:
        """Colour a head by the values at its electrodes. Those without a value or a place are left out."""
        names = placed([name for name, value in values.items() if np.isfinite(value)])
        x, y = self._centre(head)
        if len(names) < MIN_ELECTRODES:
            self._axes.text(x, y, "too few\nelectrodes", ha="center", va="center", color=MUTED, size=9)
            return
        image = interpolate(names, np.array([values[name] for name in names]))
        pixels = colours.to_rgba(np.ma.masked_invalid(image), bytes=True)
        pixels[np.isnan(image)] = 255
        extent = (x - _HEAD_RADIUS, x + _HEAD_RADIUS, y - _HEAD_RADIUS, y + _HEAD_RADIUS)
        self._axes.imshow(pixels, extent=extent, origin="lower", aspect="auto", interpolation="none")
        self.draw_electrodes(head, names)

    def draw_electrodes(self, head: int, names: Sequence[str], ringed: bool = False) -> None:
        style: dict[str, Any] = {"color": "white", "mec": INK, "mew": 0.8, "markersize": 4.5}
        if not ringed:
            style = {"color": INK, "markersize": 1.6}
        if names := placed(names):
            self._axes.plot(*(_positions(names) + self._centre(head)).T, "o", zorder=5, **style)

    def draw_links(self, head: int, links: Sequence[tuple[Sequence[str], str, float]]) -> None:
        """Draw a line for each pair of electrodes, with its colour and width. Later ones lie on top."""
        if drawable := [link for link in links if len(placed(link[0])) == 2]:
            pairs, colours, widths = zip(*drawable, strict=True)
            lines = [_positions(pair) + self._centre(head) for pair in pairs]
            self._axes.add_collection(LineCollection(lines, colors=colours, linewidths=widths), autolim=False)

    def draw_arrowheads(self, head: int, links: Sequence[tuple[Sequence[str], str]]) -> None:
        """Give the line of each pair an arrowhead of this colour, near the second electrode."""
        triangles, colours = [], []
        for pair, colour in links:
            if len(placed(pair)) == 2:
                start, end = _positions(pair) + self._centre(head)
                along = (end - start) / np.linalg.norm(end - start)
                tip, across = end - 0.06 * along, 0.055 * np.array([along[1], -along[0]])
                triangles.append([tip, tip - 0.17 * along + across, tip - 0.17 * along - across])
                colours.append(colour)
        self._axes.add_collection(PolyCollection(triangles, facecolors=colours, zorder=4), autolim=False)

    def add_colour_bar(self, colours: ScalarMappable, title: str, ticks: Mapping[float, str]) -> None:
        axes = self.figure.add_axes((0.27, 0.68 * self._legend_share, 0.46, 0.17 * self._legend_share))
        bar = self.figure.colorbar(colours, axes, orientation="horizontal")
        bar.set_ticks(list(ticks), labels=list(ticks.values()), size=9)
        bar.set_label(title, size=9, labelpad=2)

    def _centre(self, head: int) -> Floats:
        row, column = divmod(head, self._across)
        return np.array([(column + 0.5) * _CELL_WIDTH, 1.33 - (row + 1) * self._row_height])


def _outline() -> list[Floats]:
    """Return the lines of a head at the origin: its circle, nose and ears."""
    angles = np.linspace(0, 2 * np.pi, 61)
    circle = np.column_stack([np.sin(angles), np.cos(angles)])
    ear = circle[:31:3] * (0.1, 0.22) + (_HEAD_RADIUS - 0.02, 0)
    nose = np.column_stack([(-0.17, 0, 0.17), _HEAD_RADIUS + np.array([-0.01, 0.16, -0.01])])
    return [_HEAD_RADIUS * circle, nose, ear, ear * (-1, 1)]
