"""Each plot by name, and the results that it applies to."""

from matplotlib.figure import Figure

from secagg.errors import InputError
from secagg.report import network_plots, target_plots
from secagg.report.labelled import Labelled
from secagg.results.view import STANDARDISATIONS, View, is_share


def available(view: View, target: str) -> dict[str, bool]:
    """Every kind of plot, and whether these results can show it."""
    found, across = view.targets[target]["diagnostics"], view.document["across"]
    return {
        "estimators": True,
        "weights": bool(found["sources"]),
        "balance": bool(found["covariates"] and found["balance"]),
        "overlap": bool(found["overlap"] and found["covariates"]),
        "distributions": not all(map(is_share, found["distributions"])),
        "case-mix": bool(across and across["case_mix"]),
    } | dict.fromkeys(("forest", "precision", "ranks", "funnel"), bool(across))


def plot(
    view: View, kind: str, target: str | None, outcome: str | None, standardisation: str
) -> Figure:
    """One plot. Those across hospitals pick out `target` only if it is given."""
    view = Labelled(view.document)
    name, outcome = view.target_named(target), view.outcome_named(outcome)
    target = None if target is None else name
    kinds = [each for each, possible in available(view, name).items() if possible]
    if kind not in kinds:
        raise InputError(f"These results have no {kind!r} plot. Choose from {', '.join(kinds)}.")
    if standardisation not in STANDARDISATIONS:
        raise InputError(f"{standardisation!r} is no standardisation. Choose direct or indirect.")
    by_arm = kind == "ranks" or (kind == "funnel" and not view.across("funnels"))
    if by_arm and not view.across("standings", standardisation=standardisation):
        raise InputError(
            "These results have no directly standardised estimates. "
            "Ask for standardisation='indirect'."
        )
    return {
        "estimators": lambda: target_plots.estimators(view, name, outcome),
        "weights": lambda: target_plots.weights(view, name, outcome),
        "balance": lambda: target_plots.balance(view, name, outcome),
        "overlap": lambda: target_plots.overlap(view, name),
        "distributions": lambda: target_plots.distributions(view, name, outcome),
        "case-mix": lambda: network_plots.case_mix(view, target),
        "forest": lambda: network_plots.forest(view, target, outcome),
        "precision": lambda: network_plots.precision(view, target, outcome),
        "ranks": lambda: network_plots.ranks(view, target, outcome, standardisation),
        "funnel": lambda: network_plots.funnel(view, target, outcome, standardisation),
    }[kind]()
