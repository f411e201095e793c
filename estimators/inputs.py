"""What the estimators start from: one site's patients, and the model that all sites share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Array = NDArray[np.float64]
Bounds = Mapping[str, tuple[float, float]]
"""Public limits, by a column's name."""

ARMS = ("treated", "control")
"""The order of every axis over arms."""

PAPER_LAMBDAS = (0.0, 1e-4, 1e-3, 1e-2, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0)


@dataclass(frozen=True)
class Patients:
    """One site's complete cases, in the data's own units."""

    covariates: Matrix
    """One row a patient and one column a `Feature`."""
    treatment: Vector
    """1 for treated, 0 for control."""
    outcomes: Matrix
    """One row a patient and one column an `Outcome`."""

    def __len__(self) -> int:
        return len(self.treatment)


@dataclass(frozen=True)
class Feature:
    """One column of the design: a numeric covariate, or one level of a categorical one."""

    name: str
    indicator: bool = False
    """Holds only 0 and 1, so its square adds nothing."""


@dataclass(frozen=True)
class Outcome:
    """An outcome column; a binary one holds 1 for the event and 0 otherwise."""

    name: str
    binary: bool = False


@dataclass(frozen=True)
class Learner:
    """A scikit-learn model, to be cross-fitted in place of a linear one."""

    name: str
    pickled: bytes = field(default=b"", repr=False)
    """A user's own model, unfitted. It comes from their Python process, and never from a file."""


@dataclass(frozen=True)
class Model:
    """The public choices that every party makes alike."""

    features: tuple[Feature, ...]
    outcomes: tuple[Outcome, ...]
    squares: bool = False
    """Add the square of each numeric feature to the basis."""
    per_arm: bool = False
    """Learn weights for each arm and subtract, as the paper does, rather than for each estimand."""
    sample_splits: int = 0
    """Real sample splits for tuning λ; 0 tunes on the summaries alone."""
    lambdas: tuple[float, ...] = PAPER_LAMBDAS
    seed: int = 0
    exact_tilt: bool = False
    """Tilt with no standing ridge, as the paper does. Meant for a target's own means."""
    propensity_model: Learner | None = None
    outcome_model: Learner | None = None

    @property
    def squared(self) -> list[int]:
        """The positions of the features whose squares join the basis."""
        return [j for j, f in enumerate(self.features) if self.squares and not f.indicator]

    @property
    def basis(self) -> list[str]:
        """The names of the basis columns z: the features, then the squares."""
        names = [feature.name for feature in self.features]
        return names + [f"{names[j]} squared" for j in self.squared]
