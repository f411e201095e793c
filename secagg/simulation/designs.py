"""The data-generating designs: section 5 of the paper, three harder variants, and the rest.

Every hospital draws from a random stream of its own. A hospital therefore has the same patients
in any two designs that give it the same law, which sharpens comparisons between designs and lets
them share its summary.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from estimators.errors import InputError
from estimators.inputs import Feature, Matrix, Outcome, Patients, Vector
from secagg.simulation import clinical
from secagg.simulation.scenario import Draw, Scenario
from sites import synthetic

__all__ = ["SCENARIOS", "SPECIFICATIONS", "Design", "Draw", "draw"]

_PAPERS = ("sparse", "dense", "biased", "heterogeneous", "outlier")
_CLINICAL = {scenario.name: scenario for scenario in clinical.SCENARIOS}
SCENARIOS = (*_PAPERS, "ami", *_CLINICAL)
SPECIFICATIONS = ("I", "II", "III", "IV", "V")

_TARGET_SIZE = 100
_SMALLEST_SOURCE = 50
_EFFECT = 3.0
_BIASED_SHARE = 0.4
_BIAS = 3.0
_OUTLIER_SHIFT = 1.5
_SIZES, _EFFECTS, _PATIENTS, _HOSPITALS = range(4)


@dataclass(frozen=True)
class Design:
    """How one replication's hospitals are made."""

    scenario: str
    sites: int
    spec: str = "I"
    covariates: int = 2
    shift: float = 0.0
    """How far the target lies from every source, in the scenarios where it can."""
    own: Scenario | None = None
    """A law that is not built in."""

    @classmethod
    def of(
        cls,
        scenario: str | Scenario,
        sites: int,
        spec: str = "I",
        covariates: int | None = None,
        shift: float | None = None,
    ) -> "Design":
        """With the scenario's own covariates and shift, unless they are given."""
        own = scenario if isinstance(scenario, Scenario) else None
        name = scenario if isinstance(scenario, str) else scenario.name
        law = own or _CLINICAL.get(name)
        if covariates is None:
            fixed = _fixed_features(name, law)
            covariates = 2 if fixed is None else len(fixed)
        if shift is None:
            shift = _usual_shift(name, law) or 0.0
        return cls(name, sites, spec, covariates, shift, own)

    def __post_init__(self) -> None:
        if self.own and self.scenario in SCENARIOS:
            raise InputError(f"{self.scenario!r} is a built-in scenario. Give yours another name.")
        if not self.own and self.scenario not in SCENARIOS:
            raise InputError(f"Unknown scenario {self.scenario!r}. Use {', '.join(SCENARIOS)}.")
        if self.spec not in SPECIFICATIONS:
            raise InputError(f"Unknown spec {self.spec!r}. Use {', '.join(SPECIFICATIONS)}.")
        if self.sites < 2:
            raise InputError("A simulation needs a target and a source. Give --sites 2 or more.")
        fixed = _fixed_features(self.scenario, self.law)
        if fixed is None and self.covariates < 2:
            raise InputError("The designs need two covariates. Give --covariates 2 or more.")
        if fixed is not None and (self.spec, self.covariates) != ("I", len(fixed)):
            raise InputError(
                f"The {self.scenario} scenario has its own models and {len(fixed)} covariates. "
                "Leave out --spec and --covariates."
            )
        if not math.isfinite(self.shift):
            raise InputError("--shift must be a finite number.")
        if self.shift and _usual_shift(self.scenario, self.law) is None:
            shifted = (n for n in SCENARIOS if _usual_shift(n, _CLINICAL.get(n)) is not None)
            raise InputError(f"--shift belongs to these scenarios: {', '.join(shifted)}.")

    @property
    def law(self) -> Scenario | None:
        """The generator, unless this module holds it."""
        return self.own or _CLINICAL.get(self.scenario)

    @property
    def features(self) -> tuple[Feature, ...]:
        """The columns of each hospital's covariates."""
        if (fixed := _fixed_features(self.scenario, self.law)) is not None:
            return fixed
        continuous = self.covariates if self.scenario == "dense" else 2
        return tuple(Feature(f"x{p + 1}", p >= continuous) for p in range(self.covariates))

    @property
    def outcome(self) -> Outcome:
        """The one outcome that is analysed."""
        if self.law:
            return self.law.outcome
        return synthetic.OUTCOMES[0] if self.scenario == "ami" else Outcome("y")

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Ranges that hold nearly every patient, and that follow from the law alone."""
        if self.law:
            return dict(self.law.bounds)
        if self.scenario == "ami":
            return {"age": (65.0, 100.0), "year": (2014.0, 2017.0)}
        numeric = {feature.name: (-4.0, 4.0) for feature in self.features if not feature.indicator}
        return numeric | {"y": (-5.0 - 5 * self.covariates, 10.0 + 5 * self.covariates)}


def _fixed_features(name: str, law: Scenario | None) -> tuple[Feature, ...] | None:
    return law.features if law else synthetic.FEATURES if name == "ami" else None


def _usual_shift(name: str, law: Scenario | None) -> float | None:
    return law.shift if law else _OUTLIER_SHIFT if name == "outlier" else None


def draw(design: Design, seed: int, replication: int) -> Draw:
    """The data of one replication, a function of these three arguments alone."""

    def stream(*key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replication, *key)))

    if design.law:
        return design.law.draw(stream(_HOSPITALS), design.sites, design.shift)
    if design.scenario == "ami":
        network = synthetic.ami_hospitals(stream(_HOSPITALS), design.sites)
        admitted = (hospital.admit(stream(_PATIENTS, k)) for k, hospital in enumerate(network))
        means = np.array([hospital.true_means()[0, ::-1] for hospital in network])
        deaths = (Patients(p.covariates, p.treatment, p.outcomes[:, :1]) for p in admitted)
        return Draw.of(list(deaths), means)

    sources = stream(_SIZES).gamma(16, 1 / 0.08, design.sites - 1)
    # The paper prints min(Gamma, 50), but its text calls 50 the minimum.
    sizes = np.concatenate([[_TARGET_SIZE], np.maximum(sources, _SMALLEST_SOURCE)])
    effects = _effects(design, stream(_EFFECTS))
    skews = _skews(design, sizes)
    laws = zip(sizes, skews, _curved(design, sizes), effects, strict=True)
    hospitals = (
        _patients(design, stream(_PATIENTS, k), round(size), skew, curved, effect)
        for k, (size, skew, curved, effect) in enumerate(laws)
    )
    return Draw(tuple(hospitals), float(effects[0]), _means(design, skews, effects))


def _means(design: Design, skews: Vector, effects: Vector) -> Matrix:
    """[hospital, arm] The means of the outcome that `_patients` draws."""
    count = design.covariates
    steps = np.arange(count) / (count - 1)
    location, normal = 0.15 - 0.05 * steps, [not f.indicator for f in design.features]
    moved = np.outer(skews / np.hypot(1, skews) * math.sqrt(2 / math.pi), normal)
    control = slope = moved @ ((0.4 + 0.8 * steps) / count)
    if design.spec in ("II", "IV", "V"):
        squares = np.where(normal, 1 + location**2 + 2 * location * moved, 0.5)
        control = slope + squares @ (0.2 + 0.2 * steps)
    return np.column_stack([control + 2 * slope + effects, control])


def _effects(design: Design, rng: np.random.Generator) -> Vector:
    """Each hospital's effect on the target's population."""
    effects = np.full(design.sites, _EFFECT)
    effects[0] += design.shift
    if design.scenario == "heterogeneous":
        effects += rng.standard_normal(design.sites)
    if design.scenario == "biased":
        sources = rng.permutation(np.arange(1, design.sites))
        effects[sources[: round(_BIASED_SHARE * len(sources))]] += _BIAS
    return effects


def _skews(design: Design, sizes: Vector) -> Vector:
    """Each hospital's skewness, set by where its size falls among all K (appendix IV)."""
    if design.scenario == "dense":
        low, high = np.quantile(sizes, [0.25, 0.75])
        skews = (3.0 * (sizes >= high) - 1.0 * (sizes <= low)) * 2 / design.covariates
    else:
        margin = min(35 + design.sites / 10, 50)
        low, high = np.percentile(sizes, [margin, 100 - margin])
        skews = 2.0 * ((sizes <= low) | (sizes >= high))
    skews[0] = 0.0
    return np.asarray(skews)


def _curved(design: Design, sizes: Vector) -> NDArray[np.bool_]:
    """Whether each hospital's true propensity has squared terms."""
    if design.spec != "V":
        return np.full(design.sites, design.spec in ("III", "IV"))
    low, high = np.quantile(sizes, [0.25, 0.75])
    curved: NDArray[np.bool_] = (sizes <= low) | (sizes >= high)
    curved[0] = False
    return curved


def _patients(
    design: Design, rng: np.random.Generator, size: int, skew: float, curved: bool, effect: float
) -> Patients:
    count = design.covariates
    steps = np.arange(count) / (count - 1)
    location = 0.15 - 0.05 * steps
    folded, free = rng.standard_normal((2, size, count))
    # Azzalini's construction of the skew normal from two normals.
    x = location + (skew * np.abs(folded) + free) / math.hypot(1, skew)
    if design.scenario != "dense":
        # The paper gives no law for the binary covariates: they are fair coins everywhere.
        x[:, 2:], location[2:] = free[:, 2:] > 0, 0.5
    treated = rng.random(size) < expit((x + 0.3 * curved * x**2) @ (0.5 - steps))
    slope = (x - location) @ ((0.4 + 0.8 * steps) / count)
    y = slope + treated * (2 * slope + effect) + rng.normal(0, 1.5 * count, size)
    if design.spec in ("II", "IV", "V"):
        y += x**2 @ (0.2 + 0.2 * steps)
    return Patients(x, treated.astype(float), y[:, None])
