"""What a run can give for its budget, in words. It needs no data, so it is said beforehand."""

import math
from collections.abc import Iterator

from estimators.releases.dp.budget import Budget
from estimators.releases.dp.layout import CLEAR, RANKS


def shortfall(budget: Budget, *, before: bool = True) -> str | None:
    """A warning, if there are too few hospitals for the noise to leave anything."""
    if budget.clear:
        return None
    return (
        f"{budget.sites} hospitals are too few to gain much at this ε. The noise swamps their sum, "
        "so results fall back towards target-only. "
        + "A run would still spend the budget. " * before
        + f"To borrow, {_remedy(budget, 0)}."
    )


def outlook(budget: Budget, *, profile: bool = False) -> Iterator[str]:
    """The warning, or else what the run does without."""
    rank = max(curve.rank for curve in budget.curves) + 1
    if profile and budget.model.features and not budget.adjusts:
        yield (
            f"With {budget.sites} hospitals the budget does not reach to case mix, so the estimate "
            f"is for their patients and not the profile's. For that, {_remedy(budget, 2)}."
        )
    elif warning := shortfall(budget):
        yield warning
    elif any(curve.rank == rank for curve in budget.layout.curves):
        yield (
            f"With {budget.sites} hospitals, the budget does not reach to {RANKS[rank]}. "
            f"For that, {_remedy(budget, rank)}."
        )


def _remedy(budget: Budget, rank: int) -> str:
    curves = [curve for curve in budget.layout.curves if curve.rank <= rank]
    # The height of a sum grows in step with the number of hospitals.
    needed = math.ceil(budget.sites * CLEAR * math.sqrt(len(curves)) / budget.height)
    fewer = ["outcomes"] * (len(budget.layout.model.outcomes) > 1) + ["covariates"] * (rank > 1)
    study = f", study fewer {' or '.join(fewer)}" * bool(fewer)
    return f"gather about {needed:,} hospitals{study} or raise --epsilon"
