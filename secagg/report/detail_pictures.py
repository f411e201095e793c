"""The pictures among a target's folded details."""

from collections.abc import Sequence

from secagg.report import answer_pictures, weighting, wording
from secagg.report.labelled import Labelled
from secagg.report.sketch import Axis, Point, Sketch
from secagg.results.view import ARMS, OWN, Row

_APART = 0.2
"""Of a row's height: the target's marks sit above its middle, and the others' below."""


def estimators(view: Labelled, target: str, outcome: str) -> Sketch:
    """Every estimator's effect."""
    styles = {view.headline(target): "main", OWN: "hollow"}
    lines = [
        (label, view.row(target, outcome, name), styles.get(name, "square"))
        for name, label in wording.ESTIMATORS.items()
        if view.has(target, outcome, name)
    ]
    return answer_pictures.differences(view, outcome, lines)


def balance(view: Labelled, target: str, outcome: str, *, after: bool) -> Sketch:
    """Each arm's covariate means, at the target and beyond it, against the target's as a whole."""
    found = view.targets[target]["diagnostics"]
    gaps = (abs(x) for row in found["balance"] for arm in ARMS for x in row[arm])
    reach = max(2 * weighting.GOOD_BALANCE, *gaps)
    names = [(view.covariate(name), "") for name in found["covariates"]]
    sketch = Sketch.of_rows(Axis.covering([-reach, reach]), names, "Gap, in standard deviations")
    sketch.lines("stripe", [[(-2 * reach, k), (2 * reach, k)] for k in range(0, len(names), 2)])
    sketch.upright("limit", -weighting.GOOD_BALANCE, weighting.GOOD_BALANCE)
    sketch.upright("zero", 0)
    for each in weighting.weightings(view, target, outcome):
        if each.after == after:
            shape, offset = ("main", -_APART) if each.own else ("square", _APART)
            for arm, fill in (("control", " hollow"), ("treated", " small")):
                sketch.dots(shape + fill, [(x, k + offset) for k, x in enumerate(each.row[arm])])
    return sketch


def overlap(view: Labelled, target: str) -> Sketch:
    """A hospital's patients in each arm, by their fitted chance of treatment."""
    counts = view.targets[target]["diagnostics"]["overlap"]
    y = Axis.covering([0, *counts["treated"], *counts["control"]], from_zero=True)
    sketch = Sketch(Axis(0, 100), y, caption=f"Chance of {view.arms['treated']}, in per cent")
    for arm in ARMS:
        sketch.lines(arm, [_stairs([100 * edge for edge in counts["edges"]], counts[arm])])
    return sketch


def distribution(view: Labelled, target: str, row: Row, *, after: bool) -> Sketch:
    """One covariate's histogram at the hospital, and its means beyond it."""
    name, edges, outcome = row["covariate"], row["edges"], view.outcome_named(None)
    means = {x: weighting.wider_means(view, target, outcome, name, after=x) for x in (False, True)}
    top = max(max(row[arm + suffix]) for arm in ARMS for suffix in ("", "_weighted"))
    sketch = Sketch(
        Axis.covering([*edges, *means[False], *means[True]]),
        Axis(0, 120 * top),
        caption=f"{view.covariate(name)}, {'after' if after else 'before'} weighting",
    )
    keys = {"everyone": "everyone"} | {arm: arm + "_weighted" * after for arm in ARMS}
    for style, key in keys.items():
        sketch.lines(style, [_stairs(edges, [100 * share for share in row[key]])])
    for value, fill in zip(reversed(means[after]), ("hollow", "small"), strict=False):
        sketch.dots(f"square {fill}", [(value, 112 * top)])
    return sketch


def _stairs(edges: Sequence[float], heights: Sequence[float]) -> list[Point]:
    tops = [(edges[k + side], height) for k, height in enumerate(heights) for side in (0, 1)]
    return [(edges[0], 0), *tops, (edges[-1], 0)]
