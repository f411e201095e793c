"""A study: everything the parties agree on before a run, and the checks on it."""

import hashlib
import json
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from estimators.inputs import Model
from estimators.releases.dp.accounting import DEFAULT_DELTA
from secagg.crypto.cards import Card
from secagg.errors import InputError
from secagg.protocol.limits import MAX_SITES
from secagg.protocol.pools import DEFAULT_SHARE, SAFE_POOL
from secagg.study.encryption import PLAIN_EXPOSURE
from secagg.study.options import EXACT_EXPOSURE, SINCE_FORMAT_2, Options, ReleaseName
from secagg.study.settings import Settings, validated
from sites.columns import Coding, Columns
from sites.data import design
from sites.limits import FEATURES
from sites.text import suggestion

if TYPE_CHECKING:
    from pathlib import Path

    import pandas as pd

    from sites import tables

FORMAT = 2
"""A pinned study in format 1 means the exact release, with masks that are bound to less."""


class Network(Settings):
    """The `[network]` table: where the aggregator listens, and every party's card."""

    address: str = Field(pattern=r"^(\[[0-9A-Fa-f:]+\]|[A-Za-z0-9._-]+):[0-9]{1,5}$")
    round_timeout: float = Field(default=600.0, gt=0, le=30 * 86400)
    aggregator: Card
    analyst: Card
    sites: dict[str, Card] = Field(min_length=1, max_length=MAX_SITES)

    @property
    def port(self) -> int:
        """The aggregator's port."""
        return int(self.address.rpartition(":")[2])

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        cards = [self.aggregator, self.analyst, *self.sites.values()]
        keys, certificates = {c.signing_key for c in cards}, {c.certificate for c in cards}
        if min(len(keys), len(certificates)) < len(cards):
            raise ValueError("Two parties share a key. Each must run `secagg keygen` itself")
        if self.port > 65535:
            raise ValueError("The port is above 65535. Choose a lower one")
        return self


class Study(Settings):
    """A study file. A rehearsal fills in `coding` and `network`; a deployment pins them."""

    format: int = Field(1, ge=1)
    """Unstated, it is 1 in a pinned study and the newest in any other."""
    name: str = "study"
    columns: Columns
    options: Options = Options()
    coding: Coding | None = None
    network: Network | None = None

    @property
    def release(self) -> ReleaseName:
        """What the sites send."""
        if self.format == 1 or any(self.options.exposures()):
            return "exact"
        return self.options.release or "noisy"

    def exposures(self) -> Iterator[str]:
        """Each way in which this study breaks the promise."""
        yield from self.options.exposures()
        if self.format == 1:
            yield f"a study pinned in format 1 has no noise, and {EXACT_EXPOSURE}"
        elif self.release == "exact":
            yield EXACT_EXPOSURE
        if self.options.weak_epsilon:
            yield self.options.weak_epsilon
        if self.options.ckks_plain:
            yield PLAIN_EXPOSURE

    @cached_property
    def model(self) -> Model:
        """The statistical model, once the coding is settled."""
        assert self.coding is not None
        options, exact = self.options, self.release == "exact"
        features, outcomes = design(self.columns, self.coding)
        if len(features) > FEATURES:
            raise InputError(f"The covariates make over {FEATURES} columns. Name fewer.")
        return Model(
            features,
            outcomes,
            squares=options.squares,
            per_arm=options.per_arm,
            sample_splits=options.sample_splits,
            lambdas=options.lambdas,
            seed=options.seed,
            propensity_model=options.propensity_model,
            outcome_model=options.outcome_model,
            # An exact tilt would leave a pool's imbalance to the one member that fell short.
            exact_tilt=options.reference == "target" and options.allow_exposure and exact,
        )

    @cached_property
    def digest(self) -> bytes:
        """SHA-256 of the content, however the file was laid out or saved.

        Defaults are left out, so that a setting added later changes no existing study's digest.
        """
        content = self.model_dump(mode="json", exclude_defaults=True)
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).digest()

    def replace(self, **changes: object) -> "Study":
        """A checked copy with some tables replaced."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return validated(Study, fields | changes)

    def read(self, data: "Path | pd.DataFrame", hospital: str | None = None) -> "tables.Network":
        """Every site's patients as this study reads them, or those in one `hospital`'s table."""
        from sites import tables  # It loads pandas, which most parties never need.

        self.options.check_learners(in_files=False)
        bounds, impute = self.options.bounds, self.options.impute
        return tables.read_network(
            data, self.columns, self.coding, hospital=hospital, bounds=bounds, impute=impute
        )

    def check_names(self, sites: Collection[str]) -> None:
        """Refuse a target or a listed pool that names an unknown site."""
        pooled = (name for pool in self.options.pools for name in pool)
        # A public table of attributes may list hospitals beyond the study's, but not only those.
        peers = [name for group in self.options.peers for name in group]
        strangers = () if any(name in sites for name in peers) else peers
        for name in (*self.options.named_targets, *pooled, *strangers):
            if name not in sites:
                raise InputError(f"No site is named {name!r}. {suggestion(name, sites)}")

    @model_validator(mode="before")
    @classmethod
    def _newest_unless_pinned(cls, content: object) -> object:
        if isinstance(content, dict) and content.get("network") is None:
            return {"format": FORMAT} | content
        return content

    @model_validator(mode="after")
    def _known_names(self) -> Self:
        if self.network:
            self.check_names(self.network.sites)
        numbers = [n for n in self.columns.analysed[1:] if n not in self.columns.categorical]
        for name in self.options.bounds:
            if name not in numbers or (self.coding and name in self.coding.levels):
                raise ValueError(
                    f"There are bounds for {name!r}, which is no outcome or numeric covariate. "
                    + suggestion(name, [other for other in numbers if other != name])
                )
        named = [*self.columns.analysed, self.columns.site or "site"]
        values = tuple(f"{name}:" for name in (*named, "site"))
        labelled = {name for name in self.options.labels if not name.startswith(values)}
        for what, given, known in (
            ("a label for {!r}, which is no column of the study", labelled, named),
            ("--better for {!r}, which is no outcome", self.options.better, self.columns.outcomes),
        ):
            for name in sorted({*given} - {*known}):
                raise ValueError(f"There is {what.format(name)}. {suggestion(name, known)}")
        changed = {*self.options.model_dump(exclude_defaults=True)}
        changed |= {key for key, value in vars(self.columns).items() if value not in (None, ())}
        if self.format == 1 and (newer := sorted(changed & SINCE_FORMAT_2 - {"views"})):
            raise ValueError(f"A study in format 1 has no option {newer[0]!r}. Set format = 2")
        return self

    @model_serializer(mode="wrap")
    def _as_its_format(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """`views` is the wish of one operator, and no part of what the parties agree on."""
        content: dict[str, Any] = serialise(self)
        unwritten = SINCE_FORMAT_2 if self.format == 1 else {"views"}
        for name in unwritten:
            for table in ("columns", "options"):
                content.get(table, {}).pop(name, None)
        return {key: value for key, value in content.items() if (key, value) != ("options", {})}


class Policy(Settings):
    """A site's own conditions. Where the study asks for less protection, these hold."""

    min_pool: int = Field(default=SAFE_POOL, ge=1)
    min_arm: int = Field(default=5, ge=2)
    min_per_coefficient: int = Field(default=3, ge=1)
    allow_exposure: bool = False
    ckks_plain: bool = False
    """Whether it will upload with no masks, which `allow_exposure` alone does not allow."""
    releases: tuple[ReleaseName, ...] = ("noisy",)
    collusion: float = Field(default=DEFAULT_SHARE, ge=0, lt=0.5)
    """The least share of colluders against which a differentially private run must hold."""
    epsilon_budget: float | None = Field(default=None, ge=0, allow_inf_nan=False)
    """The most that all its differentially private releases may add up to, at `delta_budget`."""
    delta_budget: float = Field(default=DEFAULT_DELTA, ge=1e-12, le=1e-2)

    @classmethod
    def following(cls, study: Study) -> Self:
        """The policy that asks no more than the study does, for rehearsals and trials."""
        shared = cls.model_fields.keys() & Options.model_fields.keys()
        releases: tuple[ReleaseName, ...] = (study.release,)
        if study.release == "exact":
            releases = ("noisy", *releases)
        return cls(releases=releases, **{name: getattr(study.options, name) for name in shared})
