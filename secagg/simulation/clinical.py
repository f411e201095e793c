"""Scenarios with deaths or costs, in which the working models and the normal limit are strained.

All coefficients are made up. Hospitals differ in case mix, and treatment is confounded by it. Only
the target, and only by its shift, differs in quality, so any other flag is a false one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from estimators.inputs import Array, Feature, Matrix, Outcome, Patients, Vector
from secagg.simulation.scenario import Draw, Scenario

_NUMERIC = ("age", "severity", "pressure")
_CONDITIONS = {"female": 0.45, "diabetes": 0.3, "heart_failure": 0.25, "smoker": 0.2, "renal": 0.15}
FEATURES = (*map(Feature, _NUMERIC), *(Feature(name, indicator=True) for name in _CONDITIONS))

_CENTRES, _SDS = np.array([68.0, 0.0, 130.0]), np.array([10.0, 1.0, 20.0])
_SHARES = np.array(list(_CONDITIONS.values()))
_BOUNDS = {"age": (30.0, 110.0), "severity": (-4.0, 4.0), "pressure": (50.0, 210.0)}
_CASE_MIX = 0.2  # The SD of hospitals' means, in SDs of their patients.

# For one SD of each numeric covariate, and then for each condition.
_TREATMENT = np.array([-0.3, 0.3, 0.1, -0.1, 0.1, -0.3, 0.2, -0.3])
_DEATH = np.array([0.7, 0.5, -0.25, -0.1, 0.3, 0.5, 0.2, 0.5])
_COST = np.array([0.15, 0.3, 0.0, -0.05, 0.15, 0.25, 0.05, 0.3])

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(24)
_PATTERNS = (np.arange(2 ** len(_SHARES))[:, None] >> np.arange(len(_SHARES))) & 1
_CHANCES = np.where(_PATTERNS, _SHARES, 1 - _SHARES).prod(axis=1)


@dataclass(frozen=True)
class _Law:
    """An outcome whose mean is `link`(the arm's intercept + slopes · centred covariates)."""

    intercepts: tuple[float, float]
    slopes: Vector
    link: Callable[[Array], Array]
    sample: Callable[[np.random.Generator, Vector], Vector]

    def network(
        self, rng: np.random.Generator, sizes: Vector, years: float = 0.0, doublings: float = 0.0
    ) -> Draw:
        """The target is `years` older, and its odds or costs are doubled `doublings` times."""
        offsets = rng.normal(0, _CASE_MIX, (len(sizes), len(_NUMERIC)))
        offsets[0] = 0
        offsets[0, 0] = years / _SDS[0]
        levels = np.tile(self.intercepts, (len(sizes), 1))
        levels[0] += doublings * np.log(2)
        laws = zip(sizes, offsets, levels, strict=True)
        return Draw.of([self._admit(rng, *law) for law in laws], self._means(offsets, levels))

    def _admit(
        self, rng: np.random.Generator, size: float, offset: Vector, levels: Vector
    ) -> Patients:
        numeric = offset + rng.standard_normal((round(size), len(_NUMERIC)))
        conditions = rng.random((len(numeric), len(_SHARES))) < _SHARES
        centred = np.column_stack([numeric, conditions - _SHARES])
        treated = rng.random(len(numeric)) < expit(centred @ _TREATMENT)
        y = self.sample(rng, self.link(np.where(treated, *levels) + centred @ self.slopes))
        covariates = np.column_stack([_CENTRES + _SDS * numeric, conditions])
        return Patients(covariates, treated.astype(float), y[:, None])

    def _means(self, offsets: Matrix, levels: Matrix) -> Matrix:
        """[hospital, arm] A sum over the conditions, and quadrature over the normal covariates."""
        numeric, conditions = np.split(self.slopes, [len(_NUMERIC)])
        within = np.add.outer((_PATTERNS - _SHARES) @ conditions, np.linalg.norm(numeric) * _NODES)
        values = self.link(np.add.outer(levels + (offsets @ numeric)[:, None], within))
        means: Matrix = values @ (_MASSES / _MASSES.sum()) @ _CHANCES
        return means


def _deaths(treated: float, control: float) -> _Law:
    def sample(rng: np.random.Generator, risk: Vector) -> Vector:
        return (rng.random(len(risk)) < risk).astype(float)

    return _Law((treated, control), _DEATH, expit, sample)


def _sizes(rng: np.random.Generator, sites: int, target: int) -> Vector:
    return np.append(target, rng.uniform(150, 450, sites - 1))


def _older(rng: np.random.Generator, sites: int, shift: float) -> Draw:
    return _deaths(-2.7, -2.3).network(rng, _sizes(rng, sites, 300), years=shift)


def _flags(rng: np.random.Generator, sites: int, shift: float) -> Draw:
    return _deaths(-2.7, -2.3).network(rng, _sizes(rng, sites, 300), doublings=shift)


def _small(rng: np.random.Generator, sites: int, shift: float) -> Draw:
    return _deaths(-3.2, -2.85).network(rng, np.full(sites, 40.0))


def _costs(sigma: float, rng: np.random.Generator, sites: int, shift: float) -> Draw:
    def sample(rng: np.random.Generator, mean: Vector) -> Vector:
        return mean * rng.lognormal(-(sigma**2) / 2, sigma, len(mean))

    law = _Law((2.6, 2.3), _COST, np.exp, sample)
    return law.network(rng, _sizes(rng, sites, 200), doublings=shift)


def costs(sigma: float, name: str = "costs") -> Scenario:
    """Lognormal costs in thousands, whose logarithm has SD `sigma` among like patients."""
    bounds = _BOUNDS | {"cost": (0.0, 150.0)}
    return Scenario(name, FEATURES, Outcome("cost"), partial(_costs, sigma), 0.0, bounds)


_DIED = Outcome("death", binary=True)
SCENARIOS = (
    Scenario("older", FEATURES, _DIED, _older, shift=10.0, bounds=_BOUNDS),
    Scenario("flags", FEATURES, _DIED, _flags, shift=1.0, bounds=_BOUNDS),
    Scenario("small", FEATURES, _DIED, _small, bounds=_BOUNDS),
    costs(1.25),
)
