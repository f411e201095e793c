"""The paper's matrices, from a results document."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.network.gram import paper_matrices
from estimators.results import Errors
from secagg.errors import InputError
from secagg.results.view import View, matching


@dataclass(frozen=True, eq=False)
class Gram:
    """For one target's effect, in the outcome's own units, with one column a source.

    The paper's weights η minimise S_Y − 2η′S_XY + η′S_Xη + λΣηδ², and its estimate is then
    `estimate` + η′δ.
    """

    s_y: float
    s_x: NDArray[np.float64]
    s_xy: NDArray[np.float64]
    sources: tuple[tuple[str, ...], ...]
    """The hospitals behind each column: a pool, without the target."""
    estimate: float
    """The target's own."""
    discrepancies: NDArray[np.float64]
    """δ: each source's estimate for the target's patients, less the target's own."""
    patients: int
    """N: the target's and the sources' together."""


def gram_of(view: View, name: str, outcome: str) -> Gram:
    """Expand what the results store, which is a diagonal and a few factors."""
    target = view.targets[name]
    found = target["diagnostics"]
    if target["kind"] == "profile":
        raise InputError("A profile has no patients of its own, and so no S_Y, S_X or S_XY.")
    if target.get("shared"):
        raise InputError("Shared results hold no figure of a pool. Use the hospital's own results.")
    if not (stored := matching(found.get("errors", []), outcome=outcome)):
        raise InputError("These results do not hold the paper's matrices. Run the study again.")
    (effect,) = matching(found["borrowing"], outcome=outcome, estimand="effect")
    discrepancies = np.array(effect["discrepancies"][1:], dtype=np.float64)
    patients = view.patients(name) + sum(found["source_patients"])
    errors = Errors(outcome, stored[0]["own"], stored[0]["shared"])
    units, widths = 1 + len(discrepancies), set(map(len, errors.shared))
    if len(errors.own) != units or len(errors.shared) not in (2, units) or len(widths) != 1:
        raise InputError(f"The results of {name!r} are damaged. Ask for a new copy.")
    s_y, s_x, s_xy = paper_matrices(errors, discrepancies, patients)
    sources = tuple(map(tuple, found["sources"]))
    return Gram(s_y, s_x, s_xy, sources, effect["estimates"][0], discrepancies, patients)
