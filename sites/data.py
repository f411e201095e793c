"""One site's patients as the rest of the program sees them, free of any file format."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from estimators.inputs import Feature, Matrix, Outcome, Patients
from sites.columns import Coding, Columns


@dataclass(frozen=True)
class Doubt:
    """Something that can be read, but may well change the answer."""

    headline: str
    """Names a column and a site, and no cell or count, so that results may store it."""
    detail: str
    """The evidence and the remedy, for whoever holds the table."""
    site: str | None = None
    """None if it concerns every site."""
    excludes: str = ""
    """If the site must stay out, the reason that other parties hear. It names no column."""

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"


@dataclass(frozen=True)
class SiteData:
    """One site's analysed patients, and nothing of any other site."""

    name: str
    patients: Patients
    dropped: dict[str, int] = field(default_factory=dict)
    """Rows left out, each counted under its first reason. The counts stay at the site."""
    problem: str | None = None
    """Why the table gives no patients. It may leave the site, so it holds no count or value."""
    notes: tuple[str, ...] = ()
    """What the reader of a site's own file assumed or skipped. They stay at the site."""
    doubts: tuple[str, ...] = ()
    """What may make the results wrong, for the top of the report. They quote no cell or count."""
    identifiers: tuple[str, ...] | None = field(default=None, repr=False)
    """The analysed patients' identifiers, normalised and sorted. They never leave the site."""
    labels: dict[str, str] = field(default_factory=dict)
    """What the file itself calls the analysed columns, for pages."""


def design(columns: Columns, coding: Coding) -> tuple[tuple[Feature, ...], tuple[Outcome, ...]]:
    """The columns of every site's `Patients`, from the public settings alone."""
    features: list[Feature] = []
    for name in columns.covariates:
        if name in coding.levels:
            features += [Feature(f"{name}={level}", True) for level in coding.levels[name][1:]]
        else:
            features.append(Feature(name, name in coding.binary))
    return tuple(features), tuple(Outcome(name, name in coding.binary) for name in columns.outcomes)


def in_standard_order(rows: Matrix) -> Matrix:
    """The same rows in an order that depends on their values alone."""
    stored = np.ascontiguousarray(rows + 0.0, dtype=">f8")  # Adding zero turns -0.0 into 0.0.
    records = stored.view(f"V{stored.itemsize * stored.shape[1]}").ravel()
    return stored[np.argsort(records)].astype(np.float64)


def fingerprint(site: SiteData) -> bytes:
    """SHA-256 of the analysed values, whatever their row order or file format.

    It is unkeyed, so it confirms a guess at the table: keep it at the site.
    """
    patients = site.patients
    rows = np.column_stack([patients.treatment, patients.outcomes, patients.covariates])
    shape = f"secagg patients 1 {patients.outcomes.shape[1]} {patients.covariates.shape[1]}\n"
    return hashlib.sha256(shape.encode() + in_standard_order(rows).astype(">f8").tobytes()).digest()


def variable_labels(sites: Iterable[SiteData]) -> dict[str, str]:
    """What the sites' own files call their columns."""
    return {name: text for site in sites for name, text in site.labels.items()}
