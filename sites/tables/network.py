"""Reading a study's patients: a whole network in a rehearsal, or one hospital's own file."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from estimators.errors import InputError
from estimators.inputs import Bounds, Matrix, Patients
from sites import limits
from sites.columns import Coding, Columns
from sites.data import Doubt, SiteData, design, in_standard_order
from sites.eligibility import ineligibility
from sites.tables.checks.between import disagreements, outside_bounds, twin_sites
from sites.tables.checks.bias import giveaways, loss_doubts
from sites.tables.checks.reading import Reading
from sites.tables.checks.repeats import identifiers, repeat_doubts
from sites.tables.checks.settings import check_settings, refuse_identifier
from sites.tables.checks.values import value_doubts
from sites.tables.coding import Coded, code_covariate, code_outcome, code_treatment
from sites.tables.imputation import FEWEST_RECORDED, filled_in
from sites.tables.relabelling import labels_or_codes
from sites.tables.sources import Source, open_network, open_site
from sites.tables.table import Indices, Mask
from sites.tables.variables import Variable, read_variables

OTHER_ARM = "another arm"
UNREADABLE = "its table could not be read"


@dataclass(frozen=True)
class Network:
    """Every site's patients, coded alike. Only the operator of a rehearsal holds one."""

    coding: Coding
    sites: dict[str, SiteData]
    """In order of name."""
    without_site: int
    """Rows left out because their site is blank."""
    notes: tuple[str, ...]
    """What looks wrong, then what was assumed or skipped. Show them: they may quote cells."""
    reading: Reading = field(repr=False, compare=False)

    @property
    def readings(self) -> dict[str, str]:
        """How each analysed column was read, in words."""
        return {name: column.reading for name, column in self.reading.coded.items()}


def read_network(
    data: Path | pd.DataFrame,
    columns: Columns,
    coding: Coding | None = None,
    *,
    hospital: str | None = None,
    bounds: Bounds | None = None,
    impute: bool = False,
) -> Network:
    """Read one table with a site column, a folder with one table a site, or one `hospital`'s own.

    Without a `coding`, one is agreed from all the sites' analysed patients.
    """
    check_settings(columns, coding)
    source = open_network(data, columns) if hospital is None else open_site(data, hospital, columns)
    tables = labels_or_codes(source.tables, columns, coding)
    variables, number_notes = read_variables(tables, columns, coding)
    coded = {columns.treatment: code_treatment(variables[columns.treatment], columns, coding)}
    reasons = _reasons(source, variables, coded[columns.treatment], columns, impute)
    kept = (source.membership >= 0) & ~np.logical_or.reduce(list(reasons.values()))
    for name in columns.outcomes:
        coded[name] = code_outcome(variables[name], columns, coding)
    for name in columns.covariates:
        known = kept & variables[name].recorded
        coded[name] = code_covariate(variables[name], known, source.membership, columns, coding)
        refuse_identifier(variables[name], coded[name], source.membership, coding is None)
    pinned, rows = coding is not None, source.rows()
    reading = Reading(source, columns, pinned, bounds or {}, variables, coded, rows, kept)

    coding = coding or _agreed(coded, columns)
    if (width := len(design(columns, coding)[0])) > limits.FEATURES:
        raise InputError(
            f"The covariates make {width:,} columns, counting category levels; the limit is "
            f"{limits.FEATURES}. Name fewer, or group rare levels."
        )
    sites = {name: _site(reading, name, reasons) for name in rows}

    found = _doubts(reading, sites)
    if not pinned and columns.event and not any(coded[name].as_told for name in columns.outcomes):
        raise InputError(
            f"No two-valued outcome holds {columns.event!r}, the value of --event. "
            "Correct it, or leave it out for outcomes that are numbers or yes/no."
        )
    notes = (*map(str, found), *source.notes, *(x for t in tables for x in t.notes), *number_notes)
    doubts = [one for one in found if isinstance(one, Doubt)]
    labels = source.labels(columns.analysed)
    for name, site in sites.items():
        own = [one for one in doubts if one.site in (None, name)]
        sites[name] = replace(
            site,
            problem=site.problem or next((one.excludes for one in own if one.excludes), None),
            notes=() if hospital is None else notes,
            doubts=tuple(one.headline for one in own),
            labels=labels,
        )
    return Network(coding, sites, int((source.membership < 0).sum()), notes, reading)


def _site(reading: Reading, name: str, reasons: dict[str, Mask]) -> SiteData:
    rows, columns = reading.rows[name], reading.columns
    kept = rows[reading.kept[rows]]
    problem = None if len(kept) else _problem(rows, reading.variables)
    return SiteData(
        name,
        _patients(reading.coded, kept, len(columns.outcomes)),
        _dropped(reasons, rows[~reading.kept[rows]]),
        UNREADABLE if name in reading.source.unreadable else problem,
        identifiers=None if columns.patient is None else identifiers(reading, name, kept),
    )


def _reasons(
    source: Source, variables: dict[str, Variable], arm: Coded, columns: Columns, impute: bool
) -> dict[str, Mask]:
    """Each reason to leave a row out, and the rows that it applies to."""
    reasons = {f"missing {columns.treatment}": ~variables[columns.treatment].recorded}
    reasons[OTHER_ARM] = np.isnan(arm.values)
    reasons |= {f"missing {name}": ~variables[name].recorded for name in columns.analysed[1:]}
    fillable = {
        f"missing {name}": variables[name].recorded for name in columns.covariates if impute
    }
    strict, sites = dict(reasons), source.membership + 1
    reasons |= {reason: np.zeros(len(sites), bool) for reason in fillable}
    # Rows lost for one covariate can leave too few values of another, so repeat until none does.
    while fillable:
        kept, short = ~np.logical_or.reduce(list(reasons.values())), False
        for reason, recorded in fillable.items():
            arms = (np.bincount(sites, kept & recorded & (arm.values == a)) for a in (0, 1))
            lost = strict[reason] & (np.minimum(*arms) < FEWEST_RECORDED)[sites]
            short |= bool((lost & kept).any())
            reasons[reason] = reasons[reason] | lost
        if not short:
            break
    return reasons


def _doubts(reading: Reading, sites: dict[str, SiteData]) -> list[Doubt | str]:
    between = {name: disagreements(reading, name) for name in reading.measured}
    return [
        *repeat_doubts(reading),
        *outside_bounds(reading),
        *twin_sites(reading.rows),
        *(doubt for doubts in between.values() for doubt in doubts),
        *value_doubts(reading, explained=[name for name in between if between[name]]),
        *loss_doubts(reading, {name for name in sites if not ineligibility(sites[name])}),
        *giveaways(reading),
    ]


def _agreed(coded: dict[str, Coded], columns: Columns) -> Coding:
    return Coding(
        levels={name: x.levels for name, x in coded.items() if x.levels is not None},
        binary=tuple(name for name in columns.analysed[1:] if coded[name].binary),
        pairs={name: x.pair for name, x in coded.items() if x.pair is not None},
    )


def _patients(coded: dict[str, Coded], rows: Indices, outcomes: int) -> Patients:
    blocks: list[Matrix] = []
    for column in coded.values():
        values = column.values[rows, None]
        levels = column.levels
        if levels is not None:
            values = np.where(np.isnan(values), np.nan, values == np.arange(1, len(levels)))
        blocks.append(values)
    table = np.hstack(blocks)
    table[:, 1 + outcomes :] = filled_in(table[:, 1 + outcomes :], table[:, 0])
    # One order for any order of rows makes every later sum the same to the last bit.
    table = in_standard_order(table)
    return Patients(
        table[:, 1 + outcomes :].copy(), table[:, 0].copy(), table[:, 1 : 1 + outcomes].copy()
    )


def _dropped(reasons: dict[str, Mask], rows: Indices) -> dict[str, int]:
    counts = {}
    for reason, applies in reasons.items():
        if count := int(applies[rows].sum()):
            counts[reason] = count
            rows = rows[~applies[rows]]
    return counts


def _problem(rows: Indices, variables: dict[str, Variable]) -> str:
    if not len(rows):
        return "its table has no rows"
    for name, variable in variables.items():
        if variable.missing[variable.codes[rows]].all():
            return f"{name!r} is missing for every patient"
    return "no patient in either arm has every named column recorded"
