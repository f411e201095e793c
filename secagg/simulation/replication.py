"""One replication: a study's two rounds and the target's analysis, on plain float64 sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from estimators.errors import InputError
from estimators.inputs import Model
from estimators.releases.dp import PrivateRelease
from estimators.releases.dp.accounting import DEFAULT_DELTA
from estimators.releases.exact import ExactRelease
from estimators.releases.interface import Release
from estimators.releases.noisy import NoisyRelease
from secagg.protocol.pools import DEFAULT_SHARE, SAFE_POOL, dropouts_allowed, sites_in
from secagg.simulation.designs import Design, draw
from secagg.simulation.records import Record, record, whole_record
from secagg.simulation.rounds import Known, run_rounds
from secagg.simulation.scenario import Draw, Scenario
from secagg.study.options import Options
from secagg.study.settings import validated

__all__ = ["Record", "Simulation", "record", "replicate"]

_PRIVATE = {"epsilon": None, "delta": DEFAULT_DELTA, "collusion": DEFAULT_SHARE}
"""The settings that only the dp release has, with their defaults."""


@dataclass(frozen=True)
class Simulation:
    """Every setting that can change a replication's result."""

    design: Design
    min_pool: int = SAFE_POOL
    reference: str = "network"
    squares: bool = False
    per_arm: bool = False
    sample_splits: int = 0
    seed: int = 0
    release: str = ""
    """`noisy`, `exact` or `dp`. Unstated, it is noisy unless the settings are the paper's."""
    bounds: tuple[tuple[str, float, float], ...] = ()
    dropouts: float = DEFAULT_SHARE
    epsilon: float | None = None
    delta: float = DEFAULT_DELTA
    collusion: float = DEFAULT_SHARE

    @classmethod
    def of(
        cls,
        scenario: str | Scenario,
        sites: int,
        *,
        spec: str = "I",
        covariates: int | None = None,
        shift: float | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        **method: Any,
    ) -> "Simulation":
        """From the command's options as keywords, with the command's defaults."""
        limits = tuple((name, float(a), float(b)) for name, (a, b) in (bounds or {}).items())
        return cls(Design.of(scenario, sites, spec, covariates, shift), bounds=limits, **method)

    def __post_init__(self) -> None:
        if not 1 <= self.min_pool <= self.design.sites:
            raise InputError(
                f"{self.design.sites} sites cannot form pools of {self.min_pool}. "
                f"Give --min-pool from 1 to {self.design.sites}."
            )
        if self.reference not in ("network", "target"):
            raise InputError(f"Unknown reference {self.reference!r}. Use network or target.")
        if self.sample_splits < 0 or self.seed < 0:
            raise InputError("--sample-splits and --seed cannot be negative.")
        object.__setattr__(self, "release", self.release or ("exact" if self.papers else "noisy"))
        object.__setattr__(self, "bounds", tuple(sorted(self.bounds)))
        if self.release not in ("noisy", "exact", "dp"):
            raise InputError(f"Unknown release {self.release!r}. Use noisy, exact or dp.")
        if self.release != "exact" and self.papers:
            raise InputError(
                f"The {self.release} release needs pools of {SAFE_POOL} or more and the network "
                "reference. Leave out --release, or --min-pool and --reference."
            )
        if self.release == "exact" and (self.bounds or self.dropouts != DEFAULT_SHARE):
            raise InputError("--bounds and --dropouts belong to the noisy release. Leave them out.")
        if not 0 <= self.dropouts < 1:
            raise InputError("--dropouts is a share of the sites. Give it from 0 to under 1.")
        private = {name: getattr(self, name) for name in _PRIVATE}
        if self.release == "dp":
            # A study's own checks, but no ε is too weak for made-up patients.
            shared = {"release": "dp", "allow_exposure": True, "sample_splits": self.sample_splits}
            validated(Options, private | shared)
        elif private != _PRIVATE:
            raise InputError(
                "--epsilon, --delta and --collusion belong to --release dp. Leave them out."
            )
        self.make_release()  # It refuses bad bounds.

    @property
    def papers(self) -> bool:
        """Whether a setting is one of the paper's, which only the exact release has."""
        return self.min_pool < SAFE_POOL or self.reference == "target"

    def make_release(self) -> Release:
        """What the sites send."""
        if self.release == "exact":
            return ExactRelease(self.model)
        if self.epsilon is None:
            return self.noisy()
        sites = self.design.sites
        bounds = self.design.bounds | {name: (low, high) for name, low, high in self.bounds}
        release = PrivateRelease(self.model, self.epsilon, self.delta, bounds, seeded=True)
        dropouts = dropouts_allowed(self.dropouts, sites, self.min_pool)
        return release.among(sites, dropouts, sites_in(self.collusion, sites))

    def noisy(self) -> NoisyRelease:
        """The noisy release under these settings."""
        bounds = {name: (low, high) for name, low, high in self.bounds}
        return NoisyRelease(self.model, self.min_pool, bounds)

    @property
    def model(self) -> Model:
        """What every site fits."""
        return Model(
            self.design.features,
            (self.design.outcome,),
            squares=self.squares,
            per_arm=self.per_arm,
            sample_splits=self.sample_splits,
            seed=self.seed,
            exact_tilt=self.reference == "target",
        )

    def settings(self) -> dict[str, Any]:
        """The settings as one flat JSON object."""
        design, method = (
            {each.name: getattr(part, each.name) for each in fields(part)}
            for part in (self.design, self)
        )
        del design["own"], method["design"]
        method["bounds"] = ", ".join(f"{name}={low}:{high}" for name, low, high in self.bounds)
        if self.release == "exact":
            del method["bounds"], method["dropouts"]
        if self.release != "dp":
            method = {name: value for name, value in method.items() if name not in _PRIVATE}
        return design | method


def replicate(simulations: Sequence[Simulation], replication: int) -> dict[Simulation, Record]:
    """One replication of each simulation. Work that several have in common is done once."""
    draws: dict[tuple[Design, int], Draw] = {}
    known: Known = {}
    records = {}
    for simulation in simulations:
        source = simulation.design, simulation.seed
        if source not in draws:
            draws[source] = draw(*source, replication)
        data = draws[source]
        # Ties between pools are settled by name, and padding makes that the order of the draw.
        hospitals = {f"{k:06}": patients for k, patients in enumerate(data.hospitals)}
        target = next(iter(hospitals))
        rounds = run_rounds(
            simulation.make_release(),
            hospitals,
            (simulation.seed, replication),
            simulation.dropouts,
            min_pool=simulation.min_pool,
            centre_on=target if simulation.reference == "target" else None,
            known=known,
        )
        records[simulation] = whole_record(data, rounds.analyse(target))
    return records
