"""Which of a target's diagnostics tell how it was weighted, for pages and plots alike."""

from dataclasses import dataclass

from secagg.results.view import ARMS, FEDERATED, OWN, Row, View, is_share, matching

GOOD_BALANCE = 0.1
"""In network SDs: the usual line under which a gap is thought small."""
MOST_DISTRIBUTIONS = 12
_NO_WEIGHT = 1e-6
"""A solver leaves about this much where the answer is zero."""

BEFORE, OTHERS = "unweighted", "sources-unweighted"


@dataclass(frozen=True)
class Weighting:
    """One row of balance, and what it is of."""

    label: str
    own: bool
    """Of the target's patients alone."""
    after: bool
    row: Row


def effect_weights(view: View, target: str, outcome: str) -> list[Row]:
    """How a target's effect was combined: as a whole, or else in each arm."""
    rows = matching(view.targets[target]["diagnostics"]["borrowing"], outcome=outcome)
    whole = [x for x in matching(rows, estimand="effect") if view.papers(target) in x["weights"]]
    return whole or [row for row in rows if row["estimand"] in ARMS]


def heaviest(weights: list[float]) -> list[int]:
    """The sources' places among the weights, the heaviest first."""
    return sorted(range(1, len(weights)), key=lambda place: -weights[place])


def kept_pools(row: Row) -> list[int]:
    """The places of the sources that the paper's penalty leaves with any weight."""
    weights = row["weights"].get(FEDERATED, [])
    return [place for place in heaviest(weights) if weights[place] > _NO_WEIGHT]


def weightings(view: View, target: str, outcome: str) -> list[Weighting]:
    """The target and its sources before weighting, then after the weights for one outcome."""
    rows = view.targets[target]["diagnostics"]["balance"]
    found = {row["weighting"]: row for row in rows if row["outcome"] in (None, outcome)}
    together = view.headline(target) if view.headline(target) in found else view.papers(target)
    kinds = {
        BEFORE: ("Own, before weighting", True, False),
        OTHERS: ("Others, before weighting", False, False),
        OWN: ("Own, after weighting", True, True),
        together: ("All together, after weighting", False, True),
    }
    return [Weighting(*kind, found[name]) for name, kind in kinds.items() if name in found]


def mean(view: View, target: str, covariate: str, row: Row, arm: str) -> float | None:
    """One arm's mean under a weighting, in the data's units. Older results cannot give it."""
    found = view.targets[target]["diagnostics"]
    if not found.get("covariate_sds"):
        return None
    place = found["covariates"].index(covariate)
    return float(found["covariate_means"][place] + found["covariate_sds"][place] * row[arm][place])


def wider_means(
    view: View, target: str, outcome: str, covariate: str, *, after: bool
) -> list[float]:
    """Each arm's mean at the other hospitals before weighting, or at all together after."""
    rows = [x.row for x in weightings(view, target, outcome) if not x.own and x.after == after]
    means = (mean(view, target, covariate, row, arm) for row in rows for arm in ARMS)
    return [value for value in means if value is not None]


def histograms(view: View, target: str) -> list[Row]:
    """The distributions of a hospital's first numeric covariates."""
    rows = view.targets[target]["diagnostics"]["distributions"]
    return [row for row in rows if not is_share(row)][:MOST_DISTRIBUTIONS]
