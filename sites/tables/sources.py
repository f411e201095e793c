"""Finding a study's tables, and which site each row belongs to."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from estimators.errors import InputError
from sites import limits
from sites.columns import Columns
from sites.tables.formats.opening import SUFFIXES, UNSUPPORTED, read_table, unpacked_name
from sites.tables.relabelling import recoded
from sites.tables.table import Indices, Request, Table
from sites.text import clean, fold, quoted


@dataclass(frozen=True)
class Source:
    """Tables, and for their rows end to end each one's place in `names` (-1 for no site)."""

    tables: list[Table]
    names: list[str]
    membership: Indices
    notes: list[str] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)

    def rows(self) -> dict[str, Indices]:
        """Each site's rows, in order of name."""
        order = np.argsort(self.membership, kind="stable")
        starts = np.searchsorted(self.membership[order], np.arange(len(self.names)))
        rows = dict(zip(self.names, np.split(order, starts)[1:], strict=True))
        return dict(sorted((rows | dict.fromkeys(self.unreadable, order[:0])).items()))

    def labels(self, columns: Iterable[str]) -> dict[str, str]:
        """The commonest variable label of each column that has one other than its name."""
        found = {}
        for name in columns:
            given = Counter(table.columns[name].label for table in self.tables)
            if texts := [text for text, _ in given.most_common() if text not in ("", name)]:
                found[name] = texts[0]
        return found


def open_network(source: Path | pd.DataFrame, columns: Columns) -> Source:
    """One table with a site column, or a folder with one table a site."""
    if isinstance(source, Path) and source.is_dir():
        return _open_folder(source, columns)
    if columns.site is None:
        raise InputError(
            "Name the column that says each patient's hospital with --site, "
            "or give a folder with one table a site."
        )
    table = _read(source, columns, shared=True)
    if not len(table.rows):
        raise InputError(f"{table.name} has a header but no rows. Export the table again.")
    names, membership, notes = _sites_of(table, columns.site)
    if not names:
        raise InputError(f"{table.name}: {columns.site!r} is empty. Fill in each row's site.")
    return Source([table], names, membership, notes)


def open_site(path: Path | pd.DataFrame, name: str, columns: Columns) -> Source:
    """One hospital's own file."""
    table = _read(path, columns)
    _own_name(table, columns, name)
    return Source([table], [name], np.zeros(len(table.rows), dtype=np.intp))


def _open_folder(folder: Path, columns: Columns) -> Source:
    paths, notes = _list_tables(folder)
    tables, names, unreadable, errors = [], [], [], []
    owners: dict[str, Path] = {}
    for path in paths:
        name = clean(unpacked_name(path.name).stem.encode(errors="replace").decode())
        try:
            table = _read(path, columns)
        except InputError as error:
            errors.append(error)
            unreadable.append(name)
            notes.append(f"Site {name!r} is left out. {error}")
        else:
            name = _own_name(table, columns, None) or name
            tables.append(table)
            names.append(name)
        if (first := owners.setdefault(fold(name), path)) != path:
            raise InputError(
                f"{first.name} and {path.name} are both tables of site {name!r}. Keep one."
            )
    if not tables:
        raise errors[0]
    membership = np.repeat(np.arange(len(tables)), [len(table.rows) for table in tables])
    return Source(tables, names, membership, notes, unreadable)


def _list_tables(folder: Path) -> tuple[list[Path], list[str]]:
    try:
        # Hidden files, and the lock files of open workbooks, are nobody's table.
        entries = sorted(x for x in folder.iterdir() if not x.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Check the path.") from None
    paths = [x for x in entries if x.suffix.lower() in SUFFIXES + UNSUPPORTED and not x.is_dir()]
    if not paths:
        raise InputError(
            f"{folder} holds no table. Put one CSV, xlsx or Parquet file a site in it."
        )
    if len(paths) > limits.SITES:
        raise InputError(f"{folder} holds more than {limits.SITES:,} tables. Split the study.")
    others = [x.name for x in sorted({*entries} - {*paths})]
    return paths, [f"Not read, since they are not tables: {quoted(others)}."] if others else []


def _read(source: Path | pd.DataFrame, columns: Columns, *, shared: bool = False) -> Table:
    """A table that several sites share must have the site column. A site's own may."""
    site, patient = (() if name is None else (name,) for name in (columns.site, columns.patient))
    required = (*site * shared, *columns.analysed, *patient)
    request = Request(required, () if shared else site, clues=True)
    return recoded(read_table(source, request, columns.encoding, columns.sheet), columns)


def _own_name(table: Table, columns: Columns, expected: str | None) -> str | None:
    """The one site that a table's site column names, if it has such a column."""
    if columns.site is None or columns.site not in table.columns:
        return None
    names, membership, _ = _sites_of(table, columns.site)
    if not names:
        return None
    own = expected or names[np.bincount(membership[membership >= 0]).argmax()]
    foreign = np.isin(membership, [k for k, name in enumerate(names) if fold(name) != fold(own)])
    if foreign.any():
        row = int(np.argmax(foreign))
        raise InputError(
            f"{table.place(row)}: {columns.site!r} holds {quoted([names[membership[row]]])} in the "
            f"table of site {own!r}. A site's table must hold only its own patients."
        )
    return own


def _sites_of(table: Table, column: str) -> tuple[list[str], Indices, list[str]]:
    """Site names as typed. Only a blank is missing, since NA may be a hospital."""
    cells = table.columns[column]
    texts = cells.texts.to_pylist()
    spellings: dict[str, Counter[str]] = {}
    for text, count in zip(texts, np.bincount(cells.codes).tolist(), strict=True):
        if text:
            spellings.setdefault(fold(text), Counter())[text] += count
        if len(spellings) > limits.SITES:
            raise InputError(
                f"{table.name}: {column!r} names more than {limits.SITES:,} sites. "
                "Check that --site is the hospital and not the patient."
            )
    names = [min(seen, key=lambda text: (-seen[text], text)) for seen in spellings.values()]
    notes = [
        f"{table.name}: {quoted(sorted(seen))} in {column!r} were read as one site, {name!r}."
        for name, seen in zip(names, spellings.values(), strict=True)
        if len(seen) > 1
    ]
    places = {key: place for place, key in enumerate(spellings)}
    membership = np.array([places.get(fold(text), -1) for text in texts], dtype=np.intp)
    return names, membership[cells.codes], notes
