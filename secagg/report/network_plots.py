"""Plots across hospitals. `marked` is the hospital to pick out."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimators.inputs import Vector
from estimators.profiling.ranks import FUNNEL_LIMITS
from secagg.report import canvas, wording
from secagg.report.canvas import BLUE, CROSS, DIAMOND, HOLLOW, INK, RULE, SOFT, SOLID, WARM
from secagg.report.labelled import Labelled
from secagg.report.target_plots import unit
from secagg.results.view import ARMS, FEDERATED, OWN, Row, Scale, verdict

_RING: canvas.Mark = {"marker": "o", "mfc": "none", "mec": INK, "ms": 10, "mew": 1.3}
_LIMIT_LINES: dict[str, canvas.Mark] = {
    "95": {"color": SOFT, "linestyle": (0, (4, 2)), "lw": 0.9},
    "99.8": {"color": INK, "linestyle": "-", "lw": 0.9},
}


@canvas.styled()
def forest(view: Labelled, marked: str | None, outcome: str) -> Figure:
    """Each hospital's effect from its own patients alone, beside its headline effect."""
    names = sorted(view.hospitals, key=lambda name: view.row(name, outcome, OWN)["estimate"])
    figure, axes = canvas.named_rows(
        view.each_called(names), (1, 1), marked=marked and view.called(marked)
    )
    factor = view.scales[outcome].factor
    sides = ((OWN, HOLLOW), (view.shared_headline, SOLID))
    for panel, (estimator, mark) in zip(axes, sides, strict=True):
        rows = [view.row(name, outcome, estimator) for name in names]
        canvas.intervals(panel, rows, range(len(names)), factor, mark)
        canvas.title(panel, wording.ESTIMATORS[estimator])
        panel.axvline(0, color=INK, lw=0.8)
        panel.set_xlabel(unit(view, outcome, "effect"))
    canvas.share_x(axes)
    treated = canvas.short(view.arms["treated"], 1.6)
    sign = [
        (f"{side} of zero: {word} with {treated}", {"marker": arrow, "color": SOFT})
        for side, word, arrow in (("Left", "lower", "<"), ("Right", "higher", ">"))
    ]
    canvas.legend(figure, sign)
    return figure


@canvas.styled()
def precision(view: Labelled, marked: str | None, outcome: str) -> Figure:
    """How much borrowing narrows each hospital's interval, and whose conclusion it changes."""
    rows = view.precision(outcome)["hospitals"]
    names = [row["name"] for row in rows]
    sizes = np.array([view.patients(name) for name in names])
    gains = np.array([100 * row["se_reduction"] for row in rows])
    pair = OWN, view.shared_headline
    changed = np.array([len({verdict(view.row(x, outcome, e)) for e in pair}) > 1 for x in names])
    figure, (panel,) = canvas.panels(2.0, (1,))
    canvas.points(panel, sizes[~changed], gains[~changed], HOLLOW)
    canvas.points(panel, sizes[changed], gains[changed], DIAMOND)
    key = [("Same conclusion", HOLLOW), ("Conclusion changes", DIAMOND)]
    papers = [x["se_reduction"] for x in view.across("precision", outcome=outcome)[0]["hospitals"]]
    if view.shared_headline != FEDERATED:
        canvas.points(panel, sizes, 100 * np.array(papers), CROSS)
        key = [(f"Guarded: {text.lower()}", mark) for text, mark in key] + [("Federated", CROSS)]
    if marked is not None:
        canvas.points(panel, sizes[names.index(marked)], gains[names.index(marked)], _RING)
        key.append((view.called(marked), _RING))
    panel.axhline(0, color=INK, lw=0.8)
    panel.set(xlabel="Patients at the hospital", ylabel="Interval shorter by")
    panel.set_ylim(min(0, gains.min() - 5, 100 * min(papers) - 5), 100)
    canvas.ticks(panel.xaxis, whole=True)
    canvas.ticks(panel.yaxis, suffix="%")
    canvas.legend(figure, key)
    return figure


@canvas.styled()
def case_mix(view: Labelled, marked: str | None) -> Figure:
    """Every hospital's mean of each covariate, each row on a scale of its own."""
    rows = view.document["across"]["case_mix"]
    figure, (panel,) = canvas.named_rows(
        [view.covariate(row["covariate"]) for row in rows], (1,), pitch=0.27
    )
    means = np.array([[row["mean"] for row in view.case_mix(name)] for name in view.hospitals])
    low, high = (np.array([row[end] for row in rows]) for end in ("lowest", "highest"))
    varies = high - low > 1e-9 * np.maximum(abs(high), abs(low))
    along = np.where(varies, (means - low) / np.where(varies, high - low, 1), 0.5)
    levels = np.arange(len(rows))
    tick: canvas.Mark = {"marker": "|", "color": BLUE, "alpha": 0.55, "ms": 8}
    panel.plot(along.ravel(), np.tile(levels, len(along)), linestyle="none", **tick)
    key = [("One hospital's average", tick)]
    if marked is not None:
        canvas.points(
            panel,
            along[view.hospitals.index(marked)],
            levels,
            DIAMOND | {"mec": "white", "ms": 6.5},
        )
        key.append((view.called(marked), DIAMOND))
    for level, row in enumerate(rows):
        scale = Scale.suiting([(row["highest"] - row["lowest"]) * varies[level] / 10], binary=False)
        for end, at, side in (("lowest", -0.02, "right"), ("highest", 1.02, "left")):
            text = wording.per_cent(row[end]) if row["share"] else scale.number(row[end])
            panel.text(at, level, text, ha=side, va="center", color=SOFT)
    panel.set(xlim=(-0.15, 1.13))
    panel.set_xticks([0, 1], ["Lowest hospital", "Highest hospital"])
    canvas.legend(figure, key)
    return figure


@canvas.styled()
def ranks(view: Labelled, marked: str | None, outcome: str, standardisation: str) -> Figure:
    """Each hospital's result on each treatment, with its rank and the ranks it could hold."""
    standings = view.across("standings", outcome=outcome, standardisation=standardisation)
    by_arm = {
        each["estimand"]: {row["name"]: row for row in each["hospitals"]} for each in standings
    }
    names = sorted(view.hospitals, key=lambda name: by_arm["treated"][name]["rank"])
    figure, axes = canvas.named_rows(
        view.each_called(names), (1.5, 1, 1.5, 1), marked=marked and view.called(marked), gap=0.25
    )
    levels, factor = np.arange(len(names)), view.scales[outcome].factor
    for arm, values, places in zip(ARMS, axes[::2], axes[1::2], strict=True):
        own, federated = (
            [view.row(name, outcome, estimator, arm, standardisation) for name in names]
            for estimator in (OWN, FEDERATED)
        )
        canvas.points(
            values, [factor * row["estimate"] for row in own], levels, HOLLOW | {"ms": 3.8}
        )
        canvas.intervals(values, federated, levels, factor, SOLID | {"ms": 3.8})
        canvas.title(values, view.estimand_label(arm))
        values.set_xlabel(unit(view, outcome, arm))
        low, rank, high = (
            np.array([by_arm[arm][name][key] for name in names])
            for key in ("rank_low", "rank", "rank_high")
        )
        canvas.bars(places, low - 0.5, high + 0.5, levels, RULE, 5)
        canvas.points(places, rank, levels, SOLID | {"ms": 3.8})
        canvas.title(places, "Rank")
        places.set(xlim=(0.5, len(names) + 0.5), xlabel="1 is lowest")
        places.set_xticks(sorted({1, (len(names) + 1) // 2, len(names)}))
        canvas.ticks(values.xaxis, 4)
    possible = (
        "Ranks it could hold",
        {"color": RULE, "linestyle": "-", "lw": 5, "solid_capstyle": "butt"},
    )
    canvas.legend(figure, [("Federated", SOLID), ("Own patients alone", HOLLOW), possible])
    return figure


@canvas.styled()
def funnel(view: Labelled, marked: str | None, outcome: str, standardisation: str) -> Figure:
    """Each hospital's observed less expected against its size, within the limits of chance.

    Older results have no expected outcome, and show each arm's own estimates instead.
    """
    scale = view.scales[outcome]
    found = view.across("funnels", outcome=outcome)
    found = found or view.across("standings", outcome=outcome, standardisation=standardisation)
    figure, axes = canvas.panels(2.3, [1] * len(found), gap=0.8)
    for panel, each in zip(axes, found, strict=True):
        arm, rows = each.get("estimand"), each["hospitals"]
        sizes, z = (np.array([row[key] for row in rows]) for key in ("effective_patients", "z"))
        values = scale.factor * np.array(
            [
                view.row(row["name"], outcome, OWN, arm, standardisation)["estimate"]
                if arm
                else row["difference"]
                for row in rows
            ]
        )
        outside = abs(z) > FUNNEL_LIMITS["95"]
        picked = np.array([row["name"] == marked for row in rows])
        for chosen, mark in ((~outside, HOLLOW), (outside, DIAMOND), (picked, _RING)):
            canvas.points(panel, sizes[chosen], values[chosen], mark)
        _limits(panel, each, scale, sizes, values)
        panel.set(
            xlabel="Effective number of patients", ylabel=unit(view, outcome, arm or "effect")
        )
        canvas.title(panel, view.estimand_label(arm) if arm else "Observed less expected")
    key = [(f"{name}% limits", line) for name, line in _LIMIT_LINES.items()]
    key.append(("Outside the 95% limits", DIAMOND))
    canvas.legend(figure, key + ([(view.called(marked), _RING)] if marked else []))
    return figure


def _limits(panel: Axes, standing: Row, scale: Scale, sizes: Vector, values: Vector) -> None:
    """The funnel itself, with the panel cut to where the hospitals lie."""
    centre, sd = scale.factor * standing.get("centre", 0), scale.factor * standing["patient_sd"]
    grid = (sizes.max() or 1) * np.geomspace(0.005, 1.08, 50)
    panel.axhline(centre, color=WARM, lw=0.8)
    for name, limit in FUNNEL_LIMITS.items():
        reach = np.outer(limit * sd / np.sqrt(grid), [-1, 1])
        panel.plot(grid, centre + reach, **_LIMIT_LINES[name])
    usual = FUNNEL_LIMITS["99.8"] * sd / np.sqrt(np.median(sizes) or 1)
    low, high = min(values.min(), centre - usual), max(values.max(), centre + usual)
    ends = np.array([low, high]) + (0.06 * (high - low) or 1) * np.array([-1, 1])
    risks = scale.binary and "centre" in standing
    panel.set(xlim=(0, grid[-1]), ylim=ends.clip(0, 100) if risks else ends)
