"""What a simulation needs of a data-generating law, whether built in or a user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.errors import InputError
from estimators.inputs import Feature, Matrix, Outcome, Patients


@dataclass(frozen=True)
class Draw:
    """One replication's data. The target is the first hospital."""

    hospitals: tuple[Patients, ...]
    truth: float
    """The effect in the target's population, not in its sample."""
    means: Matrix | None = None
    """[hospital, arm] Each population's mean outcome, had all been treated, and had none. Without
    these only the target's effect is scored."""

    @classmethod
    def of(cls, hospitals: Sequence[Patients], means: Matrix) -> "Draw":
        """From every hospital's true `means`."""
        means = np.asarray(means, dtype=float)
        if means.shape != (len(hospitals), 2):
            raise InputError("Give two true means for each hospital: treated, then control.")
        return cls(tuple(hospitals), float(means[0, 0] - means[0, 1]), means)


@dataclass(frozen=True)
class Scenario:
    """A law for whole networks. Its `name` stands for it in results and checkpoints."""

    name: str
    features: tuple[Feature, ...]
    outcome: Outcome
    generate: Callable[[np.random.Generator, int, float], Draw] = field(compare=False)
    """From a random stream, the number of hospitals and the shift."""
    shift: float | None = None
    """The default for how far the target lies apart, in the scenario's own terms, if it can."""
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict, compare=False)
    """Public ranges of the numeric columns, for the release that needs them."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", tuple(self.features))

    def draw(self, rng: np.random.Generator, sites: int, shift: float) -> Draw:
        """What `generate` gives, once it is known to be what was declared."""
        found = self.generate(rng, sites, shift)
        if not isinstance(found, Draw) or len(found.hospitals) != sites:
            raise InputError(f"The {self.name} scenario must return a Draw of {sites} hospitals.")
        if not np.isfinite(found.truth):
            raise InputError(f"The {self.name} scenario's true effect must be a finite number.")
        for place, site in enumerate(found.hospitals, 1):
            if fault := self._fault(site):
                raise InputError(f"In the {self.name} scenario, hospital {place} {fault}.")
        return found

    def _fault(self, site: Patients) -> str | None:
        arrays, n = (site.covariates, site.treatment, site.outcomes), len(site)
        shapes = [(n, len(self.features)), (n,), (n, 1)]
        if [np.shape(array) for array in arrays] != shapes:
            return f"needs covariates, treatment and outcomes of shapes {shapes}"
        if not all(np.isfinite(array).all() for array in arrays):
            return "has a value that is missing or infinite"
        indicators = [feature.indicator for feature in self.features]
        binary = np.column_stack(arrays)[:, [*indicators, True, self.outcome.binary]]
        if ((binary != 0) & (binary != 1)).any():
            return "has a treatment, indicator or binary outcome that is neither 0 nor 1"
        return None
