"""The picture beside each answer, and those that set hospitals side by side."""

from collections.abc import Sequence

from estimators.profiling.ranks import FUNNEL_LIMITS
from secagg.report.labelled import Labelled
from secagg.report.sketch import Axis, Sketch
from secagg.results.view import ARMS, OWN, Row

Line = tuple[str, Row, str]
"""A row of a picture: its name, its estimate and interval, and its style."""

_KEYS = ("ci_low", "estimate", "ci_high")
_CROWD = 120
_LARGEST_RATIO = 20
"""Bars need zero on their axis. Past this multiple of their span, that would hide the span."""


def network(view: Labelled, outcome: str) -> Sketch | None:
    """The network's outcome on each treatment, or failing that their difference."""
    rows = {arm: row for arm in ARMS if (row := view.network(outcome, arm))}
    lines = [(view.arms[arm], row, "main") for arm, row in rows.items()]
    if lines:
        return _levels(view, outcome, lines)
    whole = view.network(outcome)
    return differences(view, outcome, [("Whole network", whole, "main")]) if whole else None


def effect(view: Labelled, target: str, outcome: str) -> Sketch:
    """A target's effect, above what its own patients alone and the whole network show."""
    subject = f"This {view.targets[target]['kind']}"
    lines = [(subject, view.row(target, outcome, view.headline(target)), "main")]
    if view.has(target, outcome, OWN):
        lines.append(("Own patients alone", view.row(target, outcome, OWN), "hollow"))
    if whole := view.network(outcome):
        lines.append(("Whole network", whole, "square"))
    return differences(view, outcome, lines)


def differences(view: Labelled, outcome: str, lines: Sequence[Line]) -> Sketch:
    """Effects and their intervals, against a line at zero."""
    measure = view.measures[outcome]
    lower, higher = (measure.judged(way) or word for way, word in measure.words.items())
    axis = Axis.covering([0, *_values(view, outcome, lines)])
    sketch = Sketch.of_rows(axis, [(name, "") for name, _, _ in lines], (lower, higher))
    sketch.upright("zero", 0)
    _intervals(sketch, view, outcome, lines)
    return sketch


def expected(view: Labelled, target: str, outcome: str) -> Sketch | None:
    """Observed above expected. The interval of their gap is drawn around the observed."""
    if not (row := view.peers(target, outcome)):
        return None
    ends = {key: row["expected"] + row[key] for key in ("ci_low", "ci_high")}
    lines = [
        ("Observed", ends | {"estimate": row["observed"]}, "main"),
        ("Expected", dict.fromkeys(_KEYS, row["expected"]), "square"),
    ]
    sketch = _levels(view, outcome, lines)
    sketch.upright("limit", view.scales[outcome].factor * row["expected"])
    return sketch


def effects(view: Labelled, outcome: str) -> Sketch:
    """Every hospital's effect and interval, from the lowest to the highest."""
    factor = view.scales[outcome].factor
    rows = (view.row(name, outcome, view.headline(name)) for name in view.hospitals)
    spans = sorted([factor * row[key] for key in ("estimate", "ci_low", "ci_high")] for row in rows)
    y = Axis.covering([0, *(value for span in spans for value in span)])
    sketch = Sketch(Axis(-1, len(spans)), y, caption="Each line is a hospital; dark if clear")
    for style, clear in (("faint", False), ("clear", True)):
        chosen = [(k, x) for k, x in enumerate(spans) if (not x[1] <= 0 <= x[2]) == clear]
        lines = [[(k, low), (k, high)] for k, (_, low, high) in chosen]
        sketch.lines(style + " hair" * (len(spans) > _CROWD), lines)
    sketch.dots("tiny main", [(k, span[0]) for k, span in enumerate(spans)])
    sketch.level("zero", 0)
    return sketch


def funnel(view: Labelled, outcome: str) -> Sketch | None:
    """Each hospital's observed less expected against its size, within the limits of chance."""
    if not (found := view.across("funnels", outcome=outcome)):
        return None
    factor, rows = view.scales[outcome].factor, found[0]["hospitals"]
    points = [(row["effective_patients"], factor * row["difference"]) for row in rows]
    sizes, sd = sorted(size for size, _ in points), factor * found[0]["patient_sd"]
    usual = FUNNEL_LIMITS["99.8"] * sd / (sizes[len(sizes) // 2] or 1) ** 0.5
    y = Axis.covering([-usual, usual, *(gap for _, gap in points)])
    x = Axis.covering([0, *sizes], from_zero=True)
    sketch = Sketch(x, y, caption="Hospitals by effective size")
    for style, limit in zip(("limit", "outer"), FUNNEL_LIMITS.values(), strict=True):
        for edge in (y.start, y.end):
            # Each curve runs from where it enters the picture.
            first = max((limit * sd / edge) ** 2, x.end / 1000)
            grid = [first * (x.end / first) ** (k / 24) for k in range(25) if first < x.end]
            reach = limit * sd if edge > 0 else -limit * sd
            sketch.lines(style, [[(n, reach / n**0.5) for n in grid]] if grid else [])
    sketch.level("zero", 0)
    flagged = [bool((view.peers(row["name"], outcome) or {}).get("flag")) for row in rows]
    for style, wanted in (("tiny" if len(rows) > _CROWD else "small", False), ("flag", True)):
        sketch.dots(style, [p for p, flag in zip(points, flagged, strict=True) if flag == wanted])
    return sketch


def in_funnel(view: Labelled, target: str, outcome: str, shared: Sketch) -> Sketch:
    """A funnel that the page already holds, with a ring around one hospital."""
    factor, sketch = view.scales[outcome].factor, shared.over(funnel_name(view, outcome))
    if row := view.in_funnels.get((target, outcome)):
        for style in ("ring hollow", "main"):
            sketch.dots(style, [(row["effective_patients"], factor * row["difference"])])
    return sketch


def funnel_name(view: Labelled, outcome: str) -> str:
    """The identifier of an outcome's funnel in the page."""
    return f"funnel-{list(view.outcomes).index(outcome)}"


def ranks(view: Labelled, standing: Row) -> Sketch:
    """The ranks that each hospital could hold."""
    rows = sorted(standing["hospitals"], key=lambda row: row["rank_low"] + row["rank_high"])
    names = [(view.called(x["name"]), f"{x['rank_low']}–{x['rank_high']}") for x in rows]
    sketch = Sketch.of_rows(Axis(0.5, len(rows) + 0.5), names, "Rank; 1 is the lowest")
    spans = [[(x["rank_low"] - 0.5, k), (x["rank_high"] + 0.5, k)] for k, x in enumerate(rows)]
    sketch.lines("bar", spans)
    return sketch


def _levels(view: Labelled, outcome: str, lines: Sequence[Line]) -> Sketch:
    measure, values = view.measures[outcome], _values(view, outcome, lines)
    bars = measure.scale.binary or 0 <= min(values) <= _LARGEST_RATIO * (max(values) - min(values))
    axis = Axis.covering([0, max(values)] if bars else values, from_zero=bars)
    names = [(name, measure.scale.number(row["estimate"])) for name, row, _ in lines]
    sketch = Sketch.of_rows(axis, names, measure.unit or "average")
    if bars:
        sketch.lines("bar", [[(0, k), (x, k)] for k, x in enumerate(values[1::3])])
    _intervals(sketch, view, outcome, lines)
    return sketch


def _values(view: Labelled, outcome: str, lines: Sequence[Line]) -> list[float]:
    return [view.scales[outcome].factor * row[key] for _, row, _ in lines for key in _KEYS]


def _intervals(sketch: Sketch, view: Labelled, outcome: str, lines: Sequence[Line]) -> None:
    for place, line in enumerate(lines):
        low, estimate, high = _values(view, outcome, [line])
        sketch.lines("clear" if line[2] == "main" else "thin", [[(low, place), (high, place)]])
        sketch.dots(line[2], [(estimate, place)])
