"""What every check looks at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimators.inputs import Bounds, Vector
from sites.columns import Columns
from sites.tables.coding import Coded
from sites.tables.sources import Source
from sites.tables.table import REDCAP, Indices, Mask, Table
from sites.tables.variables import MISSING, Variable, label
from sites.text import fold


@dataclass(frozen=True)
class Reading:
    """A study's tables end to end, as cells and as numbers."""

    source: Source
    columns: Columns
    pinned: bool
    bounds: Bounds
    variables: dict[str, Variable]
    coded: dict[str, Coded]
    rows: dict[str, Indices]
    """Each site's."""
    kept: Mask
    """The rows that are analysed."""

    @cached_property
    def complete(self) -> Mask:
        """The rows with a value in every analysed column."""
        return np.asarray(np.all([x.recorded for x in self.variables.values()], axis=0))

    @property
    def measured(self) -> tuple[str, ...]:
        """The outcomes and the covariates."""
        return self.columns.analysed[1:]

    def by_site(self, name: str) -> dict[str, Vector]:
        """One column's recorded values in each site's analysed rows."""
        values = self.coded[name].values
        known = self.kept & ~np.isnan(values)
        return {site: values[rows[known[rows]]] for site, rows in self.rows.items()}

    @cached_property
    def filled(self) -> Mask:
        """The rows with any analysed value. The others, such as REDCap's forms, are no patients."""
        return np.asarray(np.any([x.recorded for x in self.variables.values()], axis=0))

    @cached_property
    def patients(self) -> NDArray[np.object_]:
        """Each row's identifier in one spelling, so that 007 and 7.0 are one patient; or None."""
        parts = []
        for table in self.source.tables:
            found = np.full(len(table.rows), None, object)
            if name := self.key_column(table):
                labels = map(_identifier, table.columns[name].texts.to_pylist())
                found = np.array([*labels], object)[table.columns[name].codes]
            parts.append(found)
        return np.concatenate(parts)

    def key_column(self, table: Table) -> str | None:
        """The column `patient`, or else one that is named like it."""
        named = (self.columns.site, *self.columns.analysed)
        clues = (name for name in table.columns if name not in named and fold(name) not in REDCAP)
        return self.columns.patient or next(clues, None)


def _identifier(text: str) -> str | None:
    plain = text.isascii() and text.isalnum() and text[0] != "0"  # Most are, and `label` is slow.
    text = text.lower() if plain else label(text)
    return None if text in MISSING else text
