"""What every plot shares: its look, its layout in inches, and names that stay text.

Nothing here touches pyplot. Layout engines would draw each figure twice, so margins are set by
hand from a generous estimate of each label's width.
"""

import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from secagg.report.sketch import tick
from secagg.results.view import Row, printable

WIDTH = 8.6
INK, SOFT, RULE, WASH = "#1b2430", "#566170", "#c5ccd6", "#e9eef5"
BLUE, WARM = "#14508c", "#b4500f"

Mark = dict[str, Any]
# Marks differ in shape or fill as well as colour, so that they survive a grey printer.
HOLLOW: Mark = {"marker": "o", "color": "#8792a1", "mfc": "white", "mec": SOFT, "ms": 4.5}
SOLID: Mark = {"marker": "o", "color": BLUE, "ms": 4.5}
DIAMOND: Mark = {"marker": "D", "color": WARM, "ms": 4.5}
CROSS: Mark = {"marker": "x", "color": SOFT, "ms": 4.5}

MOST_NAMED_ROWS = 60
_POINTS = 8.5
_LEGEND, _TITLES, _FOOT = 0.32, 0.28, 0.5
_FALLBACK_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic"),
    *("Nirmala UI", "Noto Sans Devanagari", "Arial Unicode MS"),
)


@contextmanager
def styled() -> Iterator[None]:
    """Build or draw a figure in the report's style, whatever the user's own settings."""
    with mpl.rc_context(_style()), warnings.catch_warnings():
        # A page's text is drawn by the browser, which has fonts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@cache
def _style() -> dict[Any, Any]:
    fonts = ["DejaVu Sans", *sorted(set(_FALLBACK_FONTS).intersection(get_font_names()))]
    return {
        "text.parse_math": False,
        "text.usetex": False,
        "text.color": INK,
        "font.family": fonts,
        "font.size": _POINTS,
        "figure.autolayout": False,
        "figure.constrained_layout.use": False,
        "axes.edgecolor": SOFT,
        "axes.labelcolor": SOFT,
        "axes.linewidth": 0.7,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": _POINTS + 0.5,
        "axes.titleweight": "bold",
        "axes.titley": 1.0,
        "xtick.color": SOFT,
        "ytick.color": SOFT,
        "lines.markeredgewidth": 0.9,
    }


class Plot(Figure):
    """A figure that keeps its style when it is drawn later, and shows itself in a notebook."""

    def draw(self, renderer: RendererBase) -> None:
        with styled():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with styled():
            super().savefig(*arguments, **keywords)

    def _repr_svg_(self) -> str:
        return str(svg(self, "plot"))


def svg(figure: Figure, name: str) -> Markup:
    """A figure for a page. Its text stays text; `name` keeps its identifiers its own."""
    text = io.StringIO()
    unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": name, "savefig.bbox": None}):
        figure.savefig(text, format="svg", metadata=unsigned)
    drawing = text.getvalue()
    drawing = re.sub(r'<g id="[^"]*"', "<g", drawing[drawing.index("<svg") :])
    return Markup(re.sub(r"\n *", "\n", drawing))


def panels(
    height: float, widths: Sequence[float], *, left: float = 0.7, gap: float = 0.3, rows: int = 1
) -> tuple[Figure, list[Axes]]:
    """Rows of panels, each `height` inches tall, under room for a legend and titles."""
    pitch = height + _TITLES + 0.3
    total = _LEGEND + _TITLES + height + (rows - 1) * pitch + _FOOT
    figure, axes = Plot(figsize=(WIDTH, total)), []
    unit = (WIDTH - left - 0.25 - gap * (len(widths) - 1)) / sum(widths)
    for row in range(rows):
        start, bottom = left, _FOOT + (rows - 1 - row) * pitch
        for width in widths:
            box = (start / WIDTH, bottom / total, unit * width / WIDTH, height / total)
            axes.append(figure.add_axes(box))
            start += unit * width + gap
    for panel in axes:
        # Fixed places spare matplotlib from measuring every tick label to find them.
        panel.xaxis.set_label_coords(0.5, -0.28 / height)
        panel.yaxis.set_label_coords(-0.5 / (panel.get_position().width * WIDTH), 0.5)
        for axis in (panel.xaxis, panel.yaxis):
            ticks(axis)
    return figure, axes


def named_rows(
    names: Sequence[str],
    widths: Sequence[float],
    *,
    marked: str | None = None,
    pitch: float = 0.24,
    gap: float = 0.3,
) -> tuple[Figure, list[Axes]]:
    """Panels with a row for each name, the first on top. Of very many, only `marked` is named."""
    named = len(names) <= MOST_NAMED_ROWS
    shown = {row: name for row, name in enumerate(names) if named or name == marked}
    labels = _distinct([short(name, 2.1) for name in shown.values()])
    pitch = pitch if len(names) <= 25 else 0.145
    height = max(len(names), 2) * pitch if named else 4.6
    left = 0.25 + max(map(_inches, labels), default=0)
    figure, axes = panels(height, widths, left=left, gap=gap)
    margin = 0.6 if named else len(names) / 80
    for panel in axes:
        panel.set_ylim(len(names) - 1 + margin, -margin)
        panel.yaxis.set_visible(False)
        panel.spines["left"].set_visible(False)
        if named:
            panel.hlines(
                range(len(names)),
                0,
                1,
                WASH,
                lw=0.6,
                zorder=0,
                transform=panel.get_yaxis_transform(),
            )
        if marked in names:
            row = names.index(marked)
            reach = 0.5 if named else margin
            panel.axhspan(row - reach, row + reach, color="#f6e3c5", lw=0, zorder=0.5)
    edge = -0.08 / (axes[0].get_position().width * WIDTH)
    for (row, name), label in zip(shown.items(), labels, strict=True):
        weight = "bold" if name == marked else "normal"
        place = axes[0].get_yaxis_transform()
        axes[0].text(edge, row, label, transform=place, ha="right", va="center", weight=weight)
    return figure, axes


def ticks(axis: Axis, most: int = 5, *, suffix: str = "", whole: bool = False) -> None:
    """A few round numbers, with no offset or power set apart from them."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=3))
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick(value) + suffix))


def share_x(axes: Sequence[Axes]) -> None:
    """Put panels that are already drawn on one scale."""
    limits = [limit for panel in axes for limit in panel.get_xlim()]
    for panel in axes:
        panel.set_xlim(min(limits), max(limits))


def points(panel: Axes, x: ArrayLike, y: ArrayLike, mark: Mark) -> None:
    """Marks that no line joins; smaller where there are many."""
    crowded: Mark = {"ms": 2.2, "mew": 0.7} if np.size(x) > 2 * MOST_NAMED_ROWS else {}
    panel.plot(x, y, linestyle="none", zorder=3, clip_on=False, **mark | crowded)


def bars(
    panel: Axes, low: ArrayLike, high: ArrayLike, y: ArrayLike, color: str, width: float
) -> None:
    """Level lines from `low` to `high`, as one path so that hundreds stay small and quick."""
    breaks = np.full(np.size(y), np.nan)
    x, level = (np.column_stack([*ends, breaks]).ravel() for ends in ((low, high), (y, y)))
    width = min(width, 250 / max(len(breaks), 1))
    panel.plot(x, level, color=color, lw=width, solid_capstyle="butt", zorder=2)


def intervals(panel: Axes, rows: Sequence[Row], y: ArrayLike, factor: int, mark: Mark) -> None:
    """Estimates with their 95% intervals."""
    low, estimate, high = (
        [factor * row[k] for row in rows] for k in ("ci_low", "estimate", "ci_high")
    )
    bars(panel, low, high, y, mark["color"], 1.0 if mark is HOLLOW else 1.8)
    points(panel, estimate, y, mark)


def legend(figure: Figure, entries: Sequence[tuple[str, Mark]]) -> None:
    """A key in one line above the panels."""
    unjoined: Mark = {"linestyle": "none"}
    handles = [Line2D([], [], **unjoined | mark) for _, mark in entries]
    labels = [
        short(label, 7.6 / len(entries) - 0.4 if len(entries) < 3 else 2.2) for label, _ in entries
    ]
    figure.legend(
        handles, labels, loc="upper left", ncols=len(entries), frameon=False,
        borderaxespad=0.1, handletextpad=0.4, handlelength=1.6, columnspacing=1.4,
    )  # fmt: skip


def title(panel: Axes, text: str) -> None:
    """A heading no wider than its panel."""
    panel.set_title(short(text, panel.get_position().width * WIDTH / 1.05), loc="left")


def short(text: str, inches: float) -> str:
    """Text that fits, with its middle left out if need be: names often differ only at the end."""
    text = printable(text)
    keep = min(len(text), 100)
    fitted = text
    while _inches(fitted) > inches and keep > 2:
        keep -= 1
        fitted = f"{text[: keep - keep // 3]}…{text[len(text) - keep // 3 :]}"
    return fitted


def _distinct(labels: list[str]) -> list[str]:
    counts, seen = Counter(labels), Counter[str]()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(f"{label} ({seen[label]})" if counts[label] > 1 else label)
    return numbered


def _inches(text: str) -> float:
    return sum(map(_ems, text)) * _POINTS / 72


def _ems(letter: str) -> float:
    if letter in "MWmw@%…" or unicodedata.east_asian_width(letter) in "WF":
        return 1.05
    if letter in " .,:;'()ijlftrI":
        return 0.42
    return 0.78 if letter.isupper() or not letter.isascii() else 0.66
