"""A table as text cells, whatever format it came from, and how its header is found."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from estimators.errors import InputError
from sites import limits
from sites.text import clean, fold, suggestion, words

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Row = tuple[int, Sequence[str]]
"""A row's number as its owner's editor shows it, and its cells."""

STORED = "\0"
"""Starts a cell that the file stores as a number, which no decimal mark can make ambiguous."""

REDCAP = ("redcap_repeat_instrument", "redcap_event_name")
"""REDCap adds these to an export that can give a patient several rows."""
_PATIENT = re.compile(
    r"(patient|pat|pt|person|subject|u?subj|participant|record|medical record|case|study|nhs)"
    r" ?(id|no|nr|num|number|key|code)|id|pid|mrn|patient|subject|participant"
)


@dataclass(frozen=True)
class Cells:
    """One column, as its distinct cells and each row's place among them."""

    texts: pa.Array
    stored: Mask
    codes: Indices
    under: dict[int, str] = field(default_factory=dict)
    """The code under each distinct cell that is a Stata or SPSS value label."""
    recoded: dict[int, str] = field(default_factory=dict)
    """What each distinct cell that `recode` changed held before."""
    label: str = ""
    """The variable's label, in a Stata, SPSS or SAS file."""

    @classmethod
    def of(cls, cells: pa.ChunkedArray) -> "Cells":
        encoded = cells.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
        stored = pc.starts_with(encoded.dictionary, STORED).to_numpy(zero_copy_only=False)
        texts = pc.utf8_trim(encoded.dictionary, STORED + " ")
        untidy = pc.match_substring_regex(texts, r"[^!-~]|^['=]")
        tidied = pa.array(map(clean, texts.filter(untidy).to_pylist()), pa.large_string())
        texts = pc.replace_with_mask(texts, untidy, tidied)
        return cls(texts, stored, encoded.indices.to_numpy().astype(np.intp))


@dataclass(frozen=True)
class Table:
    """The requested columns of one file, under the names they were requested by."""

    name: str
    columns: dict[str, Cells]
    rows: Indices
    notes: tuple[str, ...] = ()
    separator: str | None = None

    def place(self, index: int) -> str:
        return f"{self.name}, row {self.rows[index]}"


@dataclass(frozen=True)
class Request:
    """Which columns to read."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    everything: bool = False
    clues: bool = False
    """Also a column that seems to identify patients, and then REDCap's own, to find repeats."""

    def score(self, cells: Sequence[str]) -> tuple[int, int]:
        """How much a row looks like the header: the names it holds, then its filled cells."""
        names = {fold(cell) for cell in cells[: limits.COLUMNS + 1]} - {""}
        return sum(name in names for name in self._folded), len(names)

    @cached_property
    def _folded(self) -> tuple[str, ...]:
        return tuple(map(fold, self.required))

    def header_among(self, head: Sequence[Row]) -> Row:
        """The first of a file's opening rows that looks most like its header."""
        for row in head:
            if self.score(row[1])[0] == len(self.required) > 1:
                return row
        return max(head, key=lambda row: self.score(row[1]), default=(0, ()))

    def positions(self, header: Sequence[str], where: str) -> dict[str, int]:
        """Where each requested column is. An exact spelling wins over another letter case."""
        if len(header) > limits.COLUMNS:
            raise InputError(
                f"{where} has more than {limits.COLUMNS:,} columns. Export only those you need."
            )
        places: dict[str, list[int]] = {}
        for place, cell in enumerate(header):
            places.setdefault(fold(cell), []).append(place)
        found: dict[str, int] = {}
        for name in (*self.required, *self.optional):
            alike = places.get(fold(name), [])
            matches = [place for place in alike if clean(header[place]) == clean(name)] or alike
            if len(matches) > 1:
                raise InputError(
                    f"{where}: columns {matches[0] + 1} and {matches[1] + 1} are both called "
                    f"{name!r}. Rename or remove one."
                )
            if matches:
                found[name] = matches[0]
            elif name in self.required:
                raise InputError(f"{where} has no column {name!r}. {self._advice(name, header)}")
        if self.everything:
            rest = [x for p, x in enumerate(header) if clean(x) and p not in found.values()]
            found |= Request(tuple(map(clean, rest))).positions(header, where)
        if self.clues:
            redcap = [places[name][0] for name in REDCAP if name in places]
            keys = [p for p, cell in enumerate(header) if _PATIENT.fullmatch(words(cell))]
            # REDCap's first column is the record's identifier, whatever its name.
            for place in ([0] if redcap and clean(header[0]) else keys[:1]) + redcap[:1]:
                if place not in found.values():
                    found.setdefault(clean(header[place]), place)
        return found

    def among(self, header: Sequence[str], where: str) -> list[str]:
        """The requested columns as the file spells them, in its order."""
        return [header[place] for place in sorted(self.positions(header, where).values())]

    def _advice(self, name: str, header: Sequence[str]) -> str:
        advice = suggestion(name, header)
        if self.score(header)[0] or advice.startswith("Did"):
            return advice
        # With no name matched the row may well be a patient's, so it is not quoted.
        return f"Check the name, and that a header is among the first {limits.TITLE_ROWS} rows."


def place_among(tables: Sequence[Table], index: int) -> str:
    """The file and row of one of the tables' rows, counted end to end."""
    for table in tables:
        if index < len(table.rows):
            break
        index -= len(table.rows)
    return table.place(index)


def check_length(rows: int, name: str) -> None:
    """Refuse a table with too many rows."""
    if rows > limits.ROWS:
        raise InputError(f"{name} has more than {limits.ROWS:,} rows. Narrow the cohort.")


def check_size(size: int, name: str, *, known: bool = True) -> None:
    """Refuse too many unpacked bytes. If the size is not `known`, it is the count so far."""
    if size > limits.FILE_BYTES:
        amount = f"about {size / 2**30:,.1f} GiB, " if known else ""
        raise InputError(
            f"{name} is too large: unpacked, it is {amount}over the limit of "
            f"{limits.FILE_BYTES / 2**30:g} GiB. Export only the rows and columns you need, "
            "or give a folder with one table a site."
        )
