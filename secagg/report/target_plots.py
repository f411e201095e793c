"""Plots for one target."""

import math

import numpy as np
from matplotlib.figure import Figure

from secagg.report import canvas, weighting, wording
from secagg.report.canvas import BLUE, CROSS, DIAMOND, HOLLOW, INK, RULE, SOFT, SOLID, WARM, WASH
from secagg.report.labelled import Labelled
from secagg.results.view import ARMS, ESTIMANDS, FEDERATED, OWN

_ARM_LINES: dict[str, canvas.Mark] = {
    "treated": {"color": BLUE, "linestyle": "-", "lw": 1.6},
    "control": {"color": WARM, "linestyle": (0, (3, 1.5)), "lw": 1.6},
}
_WIDER_MEANS = {False: ("Others (means only)", CROSS), True: ("All together (means)", SOLID)}


def unit(view: Labelled, outcome: str, estimand: str) -> str:
    """What an axis of estimates is measured in."""
    if view.scales[outcome].binary:
        return "Per cent of patients" if estimand in ARMS else "Percentage points"
    return canvas.short(view.measures[outcome].heading, 1.9)


@canvas.styled()
def estimators(view: Labelled, target: str, outcome: str) -> Figure:
    """Every estimator's answer on each treatment, and their difference."""
    names = [name for name in wording.ESTIMATORS if view.has(target, outcome, name)]
    labels = [wording.ESTIMATORS[name] for name in names]
    headline = wording.ESTIMATORS[view.headline(target)]
    figure, axes = canvas.named_rows(labels, (1, 1, 1.2), marked=headline)
    for panel, estimand in zip(axes, ESTIMANDS, strict=True):
        rows = [view.row(target, outcome, name, estimand) for name in names]
        for own, mark in ((True, HOLLOW), (False, SOLID)):
            places = [place for place, name in enumerate(names) if (name == OWN) == own]
            chosen = [rows[place] for place in places]
            canvas.intervals(panel, chosen, places, view.scales[outcome].factor, mark)
        canvas.title(panel, view.estimand_label(estimand))
        panel.set_xlabel(unit(view, outcome, estimand))
    axes[2].axvline(0, color=INK, lw=0.8)
    canvas.share_x(axes[:2])
    own_key = [("Own patients alone", HOLLOW)] if OWN in names else []
    canvas.legend(figure, [*own_key, ("With other hospitals' patients", SOLID)])
    return figure


@canvas.styled()
def weights(view: Labelled, target: str, outcome: str) -> Figure:
    """Each pool's weight against how far its estimate lies from the target's own."""
    rows, scale = weighting.effect_weights(view, target, outcome), view.scales[outcome]
    figure, axes = canvas.panels(2.0, [1] * len(rows), gap=0.7)
    marks = {"ss": CROSS, "global-l2": HOLLOW | {"marker": "s", "ms": 7}, FEDERATED: SOLID}
    marks = {name: mark for name, mark in marks.items() if name in rows[0]["weights"]}
    anchored = view.has(target, outcome, OWN)
    for panel, row in zip(axes, rows, strict=True):
        gaps = scale.factor * np.abs(row["discrepancies"])
        for name, mark in marks.items():
            canvas.points(panel, gaps[1:], 100 * np.array(row["weights"][name][1:]), mark)
        if anchored:
            canvas.points(panel, [0], [100 * row["weights"][FEDERATED][0]], DIAMOND | {"ms": 6})
        if len(rows) > 1:
            canvas.title(panel, view.estimand_label(row["estimand"]))
        origin = "own" if anchored else "combined"
        units = " (percentage points)" if scale.binary and len(rows) == 1 else ""
        panel.set(xlabel=f"Pool's distance from the {origin} estimate{units}", ylabel="Weight")
        panel.set_ylim(bottom=0)
        canvas.ticks(panel.yaxis, 4, suffix="%")
    key = [(wording.ESTIMATORS[name], mark) for name, mark in reversed(marks.items())]
    canvas.legend(figure, key + [("Own patients' weight", DIAMOND)] * anchored)
    return figure


@canvas.styled()
def balance(view: Labelled, target: str, outcome: str) -> Figure:
    """How far each arm's covariate means lie from the target's, before and after weighting."""
    covariates = view.targets[target]["diagnostics"]["covariates"]
    figure, axes = canvas.named_rows([*map(view.covariate, covariates)], (1, 1), pitch=0.2)
    marks = {"unweighted": HOLLOW, OWN: DIAMOND | {"ms": 3.5}, "sources-unweighted": CROSS}
    rows = [
        (each.label, each.row, marks.get(each.row["weighting"], SOLID))
        for each in weighting.weightings(view, target, outcome)
    ]
    reach = 1.1 * max(0.2, *(abs(x) for _, row, _ in rows for arm in ARMS for x in row[arm]))
    for panel, arm in zip(axes, ARMS, strict=True):
        band = weighting.GOOD_BALANCE
        panel.axvspan(-band, band, color=WASH, lw=0, zorder=0)
        panel.axvline(0, color=SOFT, lw=0.7)
        for _, row, mark in rows:
            canvas.points(panel, row[arm], range(len(covariates)), mark)
        canvas.title(panel, f"Patients given {view.arms[arm]}")
        panel.set(xlim=(-reach, reach), xlabel="Gap from the target, in standard deviations")
    canvas.legend(figure, [(label, mark) for label, _, mark in rows])
    return figure


@canvas.styled()
def overlap(view: Labelled, target: str) -> Figure:
    """A hospital's patients by their fitted chance of treatment, one arm above the other."""
    counts = view.targets[target]["diagnostics"]["overlap"]
    figure, (panel,) = canvas.panels(1.7, (1,))
    edges = 100 * np.array(counts["edges"])
    fills = {"treated": BLUE, "control": "#e8c3a2"}
    for arm, sign in zip(ARMS, (1, -1), strict=True):
        panel.stairs(sign * np.array(counts[arm]), edges, fill=True, color=fills[arm], lw=0)
    panel.axhline(0, color=INK, lw=0.8)
    chance = f"Chance of being given {canvas.short(view.arms['treated'], 3)}, from the case mix"
    panel.set(xlim=(0, 100), xlabel=chance, ylabel="Patients")
    canvas.ticks(panel.xaxis, suffix="%")
    canvas.ticks(panel.yaxis, whole=True)
    panel.yaxis.set_major_formatter(lambda count, _: f"{abs(count):.0f}")
    canvas.legend(
        figure,
        [
            (f"{side}: given {view.arms[arm]}", {"marker": "s", "color": fills[arm], "ms": 8})
            for arm, side in zip(ARMS, ("Above", "Below"), strict=True)
        ],
    )
    return figure


@canvas.styled()
def distributions(view: Labelled, target: str, outcome: str) -> Figure:
    """A hospital's numeric covariates in each arm, before and after weighting.

    Of the other hospitals there are only means: theirs before weighting, and everyone's after.
    """
    rows, key = weighting.histograms(view, target), dict[str, canvas.Mark]()
    figure, axes = canvas.panels(1.05, (1, 1), rows=len(rows), gap=0.6)
    for place, row in enumerate(rows):
        top = 115 * max(max(row[arm + suffix]) for arm in ARMS for suffix in ("", "_weighted"))
        for panel, suffix in zip(axes[2 * place :], ("", "_weighted"), strict=False):
            shares = {key: 100 * np.array(row[key + suffix]) for key in ARMS}
            panel.stairs(100 * np.array(row["everyone"]), row["edges"], fill=True, color=WASH)
            for arm in ARMS:
                panel.stairs(shares[arm], row["edges"], **_ARM_LINES[arm])
            after = bool(suffix)
            if means := weighting.wider_means(view, target, outcome, row["covariate"], after=after):
                label, mark = _WIDER_MEANS[after]
                canvas.points(panel, means, [0.95 * top] * len(means), key.setdefault(label, mark))
            name = canvas.short(view.covariate(row["covariate"]), 1.8)
            canvas.title(panel, f"{name}, {'after' if suffix else 'before'} weighting")
            panel.set_ylim(0, math.ceil(top))
            canvas.ticks(panel.yaxis, 3, suffix="%")
    everyone = ("All its patients", {"marker": "s", "color": WASH, "mec": RULE, "ms": 8})
    arms = [(canvas.short(f"Given {view.arms[arm]}", 1.2), _ARM_LINES[arm]) for arm in ARMS]
    canvas.legend(figure, [everyone, *arms, *key.items()])
    return figure
