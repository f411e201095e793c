"""`compare.html`: plaintext beside encrypted."""

from typing import Any

from secagg.report import wording
from secagg.report.page import render
from secagg.results.view import FEDERATED, GUARDED, OWN, Row, Scale, matching

_STEPS = {
    "start": "Start the parties",
    "open": "Make this run's key",
    "enrol": "Enrol the sites",
    "means": "Sum covariate means",
    "reference": "Publish the reference",
    "summaries": "Sum the summaries",
    "deliver": "Deliver the pool sums",
    "estimate": "Estimate",
}


def comparison_page(document: dict[str, Any]) -> str:
    """The page for the content of `compare.json`."""
    from secagg.report.canvas import svg
    from secagg.report.method_plots import costs

    return render(
        "compare.html",
        document=document,
        study=document["study"],
        effects=compared_effects(document),
        plot=svg(costs(document["steps"], _STEPS), "costs"),
        step_names=_STEPS,
        wording=wording,
        size=size,
    )


def compared_effects(document: dict[str, Any]) -> list[tuple[str, Scale, list[Row]]]:
    """For each outcome, its label and every target's headline effect in both runs."""
    found = []
    for outcome in document["study"]["outcomes"]:
        wanted = {"outcome": outcome["name"], "estimand": "effect", "standardisation": "indirect"}
        rows = matching(document["differences"], **wanted)
        # A profile has the ss estimate alone, and a lone target has room for its own as well.
        headline = matching(rows, estimator=GUARDED) or matching(rows, estimator=FEDERATED) or rows
        shown = matching(rows, estimator=OWN) + headline if len(headline) == 1 else headline
        scale = Scale.suiting([row["se"] for row in shown], binary=outcome["binary"])
        labels = document["study"]["options"].get("labels", {})
        found.append((labels.get(outcome["name"], outcome["name"]), scale, shown))
    return found


def size(count: float) -> str:
    """A number of bytes, in decimal units."""
    for unit, amount in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= amount:
            return f"{count / amount:.1f} {unit}"
    return f"{count:.0f} B"
