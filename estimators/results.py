"""What an analysis returns. `dataclasses.asdict` of it is finite JSON, and is stored as such."""

from dataclasses import dataclass
from typing import Literal

Floats = tuple[float, ...]

ESTIMATORS = ("target-only", "ss-naive", "ss", "global-l1", "global-l2", "robust", "guarded")


@dataclass(frozen=True)
class Estimate:
    """One estimate in the outcome's own units, with its 95% interval."""

    outcome: str
    estimator: str
    estimand: str
    """`treated`, `control`, `effect`, or `risk-ratio`, whose interval is built on the log scale."""
    estimate: float
    se: float
    ci_low: float
    ci_high: float
    plug_in_se: float
    """The standard error if the weights were fixed and hospitals did not differ."""


@dataclass(frozen=True)
class NetworkEstimate:
    """One estimand for all the network's patients, with its 95% interval."""

    outcome: str
    estimand: str
    estimate: float
    ci_low: float
    ci_high: float
    spread: float | None
    """The SD of true values between hospitals, of a ratio's logarithm. One pool cannot show it."""
    hospitals: int
    top_coded: tuple[float, float] | None
    """The range to which the sums held a continuous outcome, if they did."""
    spread_low: float | None = None
    """The spread's lower 95% limit. At zero, chance could explain all the differences."""


@dataclass(frozen=True)
class Standing:
    """A hospital's mean outcome, and what its peers would expect for the same patients."""

    outcome: str
    observed: float
    expected: float
    """Under the treatments that they got. It includes `excess`."""
    ci_low: float
    """The 95% interval is for `observed` less `expected`."""
    ci_high: float
    flag: Literal["higher", "lower"] | None
    excess: float
    """The part of `observed` that top-coding cut off. Peers cannot speak for it."""


@dataclass(frozen=True)
class Borrowing:
    """How one estimand was combined. Risk ratios are on the log scale here.

    Each list has the target first, then the sources in the order of `Diagnostics.sources`.
    A profile has no estimate of its own: its place holds the combined one, with weight zero.
    """

    outcome: str
    estimand: str
    estimates: Floats
    discrepancies: Floats
    weights: dict[str, Floats]
    """By estimator. Empty of `global` ones where they are learned for each arm instead."""
    lambdas: dict[str, float]
    spread: float | None
    """The SD of true values between hospitals; None for a profile or with no sources."""


@dataclass(frozen=True)
class Errors:
    """The covariance of the units' estimates of one effect: diag(own) + shared shared′."""

    outcome: str
    own: Floats
    shared: tuple[Floats, ...]
    """A row for the target, and then one for each source or a single one for them all."""


@dataclass(frozen=True)
class Balance:
    """How far each arm's covariate means lie from the target's, in network standard deviations.

    A hospital's own share counts with its propensity weights. Balance between a source's arms
    stays with that source, so its share counts with its case-mix weights, as does a group's.
    """

    weighting: str
    """`unweighted` (the target's arms), `sources-unweighted`, or an estimator."""
    outcome: str | None
    """The outcome whose effect the weights were learned for, if they depend on one."""
    treated: Floats
    control: Floats
    treated_size: float
    """Kish's effective sample size."""
    control_size: float


@dataclass(frozen=True)
class Overlap:
    """A hospital's own patients in each bin of the fitted propensity."""

    edges: Floats
    treated: tuple[int, ...]
    control: tuple[int, ...]
    clipped: int


@dataclass(frozen=True)
class Distribution:
    """The share of a hospital's own patients in each bin of one covariate."""

    covariate: str
    edges: Floats
    everyone: Floats
    treated: Floats
    control: Floats
    treated_weighted: Floats
    control_weighted: Floats


@dataclass(frozen=True)
class Diagnostics:
    """What lies behind the estimates. Only a single hospital has overlap and distributions."""

    treated: int
    control: int
    covariates: tuple[str, ...]
    covariate_means: Floats
    """The target's case mix, in the data's units."""
    sources: tuple[tuple[str, ...], ...]
    source_patients: tuple[int, ...]
    borrowing: tuple[Borrowing, ...]
    balance: tuple[Balance, ...]
    overlap: Overlap | None
    distributions: tuple[Distribution, ...]
    covariate_sds: Floats = ()
    """The network's SD of each covariate: the unit of `balance`."""
    errors: tuple[Errors, ...] = ()
    """By outcome, for the paper's matrices. A profile has none."""


@dataclass(frozen=True)
class Analysis:
    """Everything for one target."""

    estimates: tuple[Estimate, ...]
    """For the target's own patients: indirect standardisation."""
    direct: tuple[Estimate, ...]
    """For one hospital treating the standard population. Empty for groups and profiles."""
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    """What calls for action. Each ends with that action."""
    notes: tuple[str, ...] = ()
    """Routine remarks on the fits."""
    network: tuple[NetworkEstimate, ...] = ()
    """The same for every target of a run."""
    peers: tuple[Standing, ...] = ()
    """Empty for groups and profiles, and for a hospital with no sources."""
