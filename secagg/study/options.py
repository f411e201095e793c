"""The `[options]` table of a study file, and the checks on it."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import (
    AliasChoices,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from estimators.inputs import PAPER_LAMBDAS
from estimators.releases.dp.accounting import DEFAULT_DELTA, rho_for
from estimators.releases.dp.release import NO_GROUP
from secagg.protocol.limits import MAX_SITES
from secagg.protocol.pools import DEFAULT_SHARE, SAFE_POOL
from secagg.study.encryption import PLAIN_EXPOSURE, Encryption
from secagg.study.learners import Learners
from secagg.study.settings import Settings
from sites.limits import MAGNITUDE

ReleaseName = Literal["noisy", "exact", "dp"]
ON_PAGES = frozenset({"labels", "better"})
"""The options that change only how pages read, and no number."""
SINCE_FORMAT_2 = frozenset(
    {"release", "bounds", "collusion", "dropouts", "views", "impute", "patient", "recode"}
    | {"epsilon", "delta", "peers"}
    | ON_PAGES
).union(Encryption.model_fields, Learners.model_fields)
"""The options and column keys that parties of the first version would refuse in a study file."""

EXACT_EXPOSURE = "the exact release's sums can be solved for single sites and patients"

SAFE_EPSILON = 10.0
"""Beyond this, one hospital's curve starts to show through the noise to the naked eye."""

MAX_LAMBDA = 1e9
"""Far past where a source loses all its weight, and short of where the solvers lose accuracy."""

_LABEL = AliasChoices("label", "labels")
"""The flag is `--label`, and every flag is also a key and a keyword."""

Finite = Annotated[float, Field(allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Profile(Settings):
    """A published population: each covariate's mean, and its SD if the basis has squares."""

    name: str = "profile"
    means: dict[str, Finite]
    sds: dict[str, NonNegative] = Field(default_factory=dict)


class Options(Encryption, Learners):
    """The `[options]` table of a study file."""

    target: Literal["each"] | tuple[str, ...] = "each"
    profile: Profile | None = None
    standard: Profile | None = None
    min_pool: int = Field(default=SAFE_POOL, ge=1, le=MAX_SITES)
    pools: tuple[tuple[str, ...], ...] = ()
    peers: tuple[tuple[str, ...], ...] = ()
    """Groups of hospitals that borrow only from each other, and are pooled among themselves."""
    reference: Literal["network", "target"] = "network"
    allow_exposure: bool = False
    min_arm: int = Field(default=5, ge=2)
    min_per_coefficient: int = Field(default=3, ge=1, lt=2**63)
    squares: bool = False
    per_arm: bool = False
    sample_splits: int = Field(default=0, ge=0, le=20)
    lambdas: tuple[NonNegative, ...] = Field(default=PAPER_LAMBDAS, min_length=1, max_length=100)
    seed: int = Field(default=0, ge=0, lt=2**63)
    release: ReleaseName | None = None
    """Left out, it is noisy unless the paper's own settings are asked for."""
    epsilon: float | None = Field(default=None, ge=0.01, le=1000)
    delta: float = Field(default=DEFAULT_DELTA, ge=1e-12, le=1e-2)
    bounds: dict[str, tuple[Finite, Finite]] = Field(default_factory=dict)
    collusion: float = Field(default=DEFAULT_SHARE, ge=0, lt=0.5)
    dropouts: float = Field(default=DEFAULT_SHARE, ge=0, le=0.5)
    views: bool = False
    impute: bool = False
    labels: dict[str, str] = Field(default_factory=dict, validation_alias=_LABEL)
    """How a column is named on pages, with its unit."""
    better: dict[str, Literal["lower", "higher"]] = Field(default_factory=dict)
    """Which way an outcome is good. Unstated, pages pass no judgement."""

    @field_validator("labels", "better", mode="before")
    @classmethod
    def _as_pairs(cls, pairs: object, info: ValidationInfo) -> object:
        """Also takes `COL=TEXT`, alone or in a list. The text may hold `=` too."""
        if not isinstance(pairs, str | list | tuple):
            return pairs
        entries = [str(x).partition("=") for x in ([pairs] if isinstance(pairs, str) else pairs)]
        if not all(name.strip() and text.strip() for name, _, text in entries):
            form = "COL=TEXT" if info.field_name == "labels" else "COL=lower or COL=higher"
            raise ValueError(f"give each as {form}")
        return {name.strip(): text.strip() for name, _, text in entries}

    @field_validator("bounds", mode="before")
    @classmethod
    def _as_typed(cls, bounds: object) -> object:
        """Also takes `COL=LOW:HIGH`, alone or in a list, and `LOW:HIGH` for a column's pair."""
        if isinstance(bounds, str | list | tuple):
            entries = [bounds] if isinstance(bounds, str) else bounds
            bounds = dict(str(entry).rpartition("=")[::2] for entry in entries)
        if not isinstance(bounds, dict):
            return bounds
        pairs = {name: x.split(":") if isinstance(x, str) else x for name, x in bounds.items()}
        if "" in pairs or any(isinstance(x, list) and len(x) != 2 for x in pairs.values()):
            raise ValueError("give each as COL=LOW:HIGH, such as age=18:100")
        return pairs

    @field_validator("lambdas")
    @classmethod
    def _solvable(cls, lambdas: tuple[float, ...]) -> tuple[float, ...]:
        if max(lambdas) > MAX_LAMBDA:
            raise ValueError(f"Each of --lambdas must be from 0 to {MAX_LAMBDA:g}. Lower it")
        return lambdas

    @field_validator("target", mode="before")
    @classmethod
    def _one_name(cls, target: object) -> object:
        return (target,) if isinstance(target, str) and target != "each" else target

    @property
    def named_targets(self) -> tuple[str, ...]:
        """The hospital or group that `target` names; none for each in turn."""
        return () if self.target == "each" else self.target

    @property
    def group(self) -> tuple[str, ...]:
        """The hospitals that form one target together."""
        return self.named_targets if len(self.named_targets) > 1 else ()

    @property
    def exposed_target(self) -> str | None:
        """The one hospital whose covariate means everyone would see."""
        alone = len(self.named_targets) == 1
        return self.named_targets[0] if alone and self.reference == "target" else None

    def exposures(self) -> Iterator[str]:
        """Each of the paper's own settings that is in use. They break the promise."""
        if self.min_pool < SAFE_POOL:
            yield f"a pool of {self.min_pool} lets another party recover a single site's summary"
        if self.exposed_target is not None:
            yield "the target reference shows that hospital's covariate means to every party"

    @property
    def weak_epsilon(self) -> str | None:
        """How an ε that is too large breaks the promise."""
        if self.epsilon is None:
            return None
        if rho_for(self.epsilon, self.delta) <= rho_for(SAFE_EPSILON, DEFAULT_DELTA):
            return None
        return (
            f"a guarantee weaker than ε = {SAFE_EPSILON:g} at δ = {DEFAULT_DELTA:g} lets single "
            "hospitals' estimates show through the noise"
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if problem := next(self._problems(), None):
            raise ValueError(problem)
        return self

    def _dp_problems(self) -> Iterator[str]:
        if self.release != "dp":
            if self.epsilon is not None or self.delta != DEFAULT_DELTA:
                yield "Only --release dp has --epsilon and --delta. Add that, or leave them out"
            return
        if self.epsilon is None:
            yield "The dp release needs --epsilon, such as 2. A smaller one protects more"
        if self.group:
            yield f"The study's {NO_GROUP}"
        for flag, given in (
            ("listed pools", self.pools),
            ("--peers", self.peers),
            ("--sample-splits", self.sample_splits),
            ("--reference target", self.reference == "target"),
            ("--ckks-plain", self.ckks_plain),
        ):
            if given:
                yield f"The dp release cannot be used with {flag}. Drop one of the two"

    def _problems(self) -> Iterator[str]:
        yield from self._dp_problems()
        targets, pooled = self.named_targets, [name for pool in self.pools for name in pool]
        if self.target == () or len(set(targets)) < len(targets):
            yield "The target list is empty or repeats a name. Name each hospital once"
        if self.profile and targets:
            yield "A study has one target. Give a profile or name hospitals, not both"
        if self.reference == "target" and not (targets or self.profile):
            yield "The target reference needs one target. Name a hospital, a group or a profile"
        if self.group and len(self.group) < self.min_pool:
            yield (
                f"A target group is pooled among itself, so it needs at least {self.min_pool} "
                "hospitals. Add hospitals, or ask for each in turn"
            )
        grouped = [name for group in self.peers for name in group]
        if len(set(grouped)) < len(grouped) or not all(self.peers):
            yield "A group of peers is empty, or a hospital is in two. List each hospital once"
        if self.peers and (self.group or self.profile):
            yield "Only single hospitals choose peers. Drop --peers, or the group or profile"
        if len(set(pooled)) < len(pooled):
            yield "A site is listed in two pools, whose sums would subtract. List it once"
        if any(len(pool) < self.min_pool for pool in self.pools):
            yield f"A listed pool has fewer than min_pool = {self.min_pool} sites. Enlarge it"
        if any(len({name in self.group for name in pool}) > 1 for pool in self.pools):
            yield "A listed pool mixes the target group with other sites. Separate them"
        for name, (low, high) in self.bounds.items():
            if low >= high:
                yield f"The lower bound of {name!r} is not below the upper. Correct them"
            if max(-low, high) > MAGNITUDE:
                yield f"The bounds of {name!r} exceed {MAGNITUDE:g} in size. Narrow them"
        exposure = next(self.exposures(), None)
        if exposure and self.release in ("noisy", "dp"):
            yield (
                f"The {self.release} release cannot be used, because {exposure}. "
                "Drop one of the two"
            )
        exposure = exposure or self.weak_epsilon
        if self.release == "exact":
            exposure = exposure or EXACT_EXPOSURE
        if self.ckks_plain:
            exposure = exposure or PLAIN_EXPOSURE
        if exposure and not self.allow_exposure:
            yield f"Refused: {exposure}. Keep the default, or accept that with --allow-exposure"
