"""Small pictures that a browser stretches to any width.

The marks are SVG paths of numbers alone, with strokes that keep their thickness. Every word is
HTML beside them, so it keeps its size, wraps, and is escaped like the rest of the page.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from markupsafe import Markup

Point = tuple[float, float]

_SIDE = 1000
_MOST_STEPS = 5
_MOST_LETTERS = 18
"""About what fits under the narrowest picture on a phone."""


@dataclass(frozen=True)
class Axis:
    """The values at the two ends of a picture's side."""

    start: float
    end: float

    @classmethod
    def covering(cls, values: Iterable[float], *, from_zero: bool = False) -> "Axis":
        """An axis with a little room around these values."""
        low, high = min(found := list(values)), max(found)
        room = 0.06 * ((high - low) or abs(high) or 1)
        return cls(0 if from_zero and low >= 0 else low - room, high + room)

    def share(self, value: float) -> float:
        """How far along a value lies. One beyond an end is drawn at that end."""
        return min(max((value - self.start) / (self.end - self.start), 0), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """A few round numbers, each with its place in per cent."""
        least = (self.end - self.start) / _MOST_STEPS
        power = 10 ** math.floor(math.log10(least))
        found: list[tuple[float, str]] = []
        for step in (power * times for times in (1, 2, 5, 10, 20) if power * times >= least):
            steps = range(math.ceil(self.start / step), math.floor(self.end / step) + 1)
            if found and (len(steps) < 2 or sum(len(x) + 1 for _, x in found) <= _MOST_LETTERS):
                break
            found = [(round(100 * self.share(k * step), 1), tick(k * step)) for k in steps]
        return found


@dataclass
class Sketch:
    """Marks on two axes. Each `style` is a class in the page's style sheet."""

    x: Axis
    y: Axis
    rows: Sequence[tuple[str, str]] = ()
    """If the picture is one of rows: each one's name, and a figure to print beside it."""
    marks: list[str] = field(default_factory=list)
    caption: str | tuple[str, str] = ""
    """What the level axis measures, or what each of its ends means."""

    @classmethod
    def of_rows(
        cls, x: Axis, rows: Sequence[tuple[str, str]], caption: str | tuple[str, str]
    ) -> "Sketch":
        """Row 0 is on top."""
        return cls(x, Axis(len(rows) - 0.5, -0.5), rows, caption=caption)

    def lines(self, style: str, lines: Iterable[Iterable[Point]]) -> None:
        """Each line joins its points."""
        self._path(style, "".join("M" + " ".join(map(self._place, line)) for line in lines))

    def dots(self, style: str, points: Iterable[Point]) -> None:
        """A dot is a stroke too short to see, with a round or square cap."""
        path = "".join(f"M{self._place(point)}h.01" for point in points)
        self._path(f"dot {style}", path)
        if "hollow" in style:
            self._path(f"dot {style} hole", path)

    def upright(self, style: str, *values: float) -> None:
        """A line from top to bottom at each value."""
        self.lines(style, [[(x, self.y.start), (x, self.y.end)] for x in values])

    def level(self, style: str, *values: float) -> None:
        """A line from side to side at each value."""
        self.lines(style, [[(self.x.start, y), (self.x.end, y)] for y in values])

    def over(self, name: str) -> "Sketch":
        """A picture that starts as this one, whose marks the page defines once under `name`."""
        return Sketch(self.x, self.y, self.rows, [f'<use href="#{name}"/>'], self.caption)

    @property
    def paths(self) -> Markup:
        """The marks, in a square of side 1000."""
        return Markup("".join(self.marks))

    def _place(self, point: Point) -> str:
        return f"{_SIDE * self.x.share(point[0]):.0f} {_SIDE * (1 - self.y.share(point[1])):.4g}"

    def _path(self, style: str, path: str) -> None:
        if path:
            self.marks.append(f'<path class="{style}" d="{path}"/>')


def tick(value: float) -> str:
    """A round number on an axis."""
    size, unit = (1e6, "M") if abs(value) >= 1e6 else (1e3, "k") if abs(value) >= 1e4 else (1, "")
    return f"{value / size:z.6g}{unit}".replace("-", "−")
