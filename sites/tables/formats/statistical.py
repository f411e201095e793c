"""Stata, SPSS and SAS files, read by ReadStat, which leaves out the rows that SAS has deleted."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyreadstat

from estimators.errors import InputError
from sites import limits
from sites.tables.formats.frames import table_from_frame
from sites.tables.table import Cells, Request, Table, check_length, check_size
from sites.text import clean, decode

_READERS: dict[str, Callable[..., Any]] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}
_BYTE_FOR_BYTE = "ISO-8859-1"
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8|  )   HEADER RECORD!{7}.{32}", re.DOTALL)


def read_statistical(
    file: IO[bytes], name: str, kind: str, request: Request, encoding: str | None
) -> Table:
    """The requested columns. A labelled value reads as its label, and keeps its code."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About repeated names, which `Request` reports.
        if encoding is None or kind != "SAS":
            try:
                return _read(file, name, kind, request, encoding, raw=False)
            except (UnicodeError, pyreadstat.ReadstatError):
                pass  # The file names no code page, or a wrong one. Real damage shows again below.
        return _read(file, name, kind, request, encoding, raw=True)


def _read(
    file: IO[bytes], name: str, kind: str, request: Request, encoding: str | None, *, raw: bool
) -> Table:
    def read(**options: Any) -> Any:
        file.seek(0)
        return _READERS[kind](file, encoding=_BYTE_FOR_BYTE if raw else None, **options)

    def text(value: str) -> str:
        return decode(value.encode(_BYTE_FOR_BYTE), name, encoding) if raw else value

    about = read(metadataonly=True)[1]
    stored = {text(column): column for column in about.column_names}
    wanted = [stored[column] for column in request.among(list(stored), name)]
    width = sum(max(about.variable_storage_width[column], 8) for column in wanted)
    if kind == "SAS transport":
        _check_transport(file, name, sum(about.variable_storage_width.values()))
    check_length(about.number_rows or 0, name)
    check_size(width * (about.number_rows or 0), name)
    most = min(limits.ROWS, limits.FILE_BYTES // max(width, 1))  # For a file that states no count.
    frame: pd.DataFrame
    frame, about = read(usecols=wanted, row_limit=0 if about.number_rows else most + 1)
    check_size(width * len(frame), name, known=False)
    for column in wanted:
        if about.readstat_variable_types[column] == "float" and frame[column].dtype.kind == "f":
            frame[column] = frame[column].astype("float32")
        elif raw and about.readstat_variable_types[column] == "string":
            frame[column] = frame[column].str.encode(_BYTE_FOR_BYTE)
    table = table_from_frame(frame.rename(columns=text), name, request, encoding)
    columns = dict(table.columns)
    for column, place in request.positions([*map(text, frame.columns)], name).items():
        described = clean(text(about.column_names_to_labels.get(frame.columns[place]) or ""))
        columns[column] = replace(columns[column], label=described)
        if labels := about.variable_value_labels.get(frame.columns[place]):
            named = {str(code).removesuffix(".0"): clean(text(x)) for code, x in labels.items()}
            columns[column] = _labelled(columns[column], named)
    return replace(table, columns=columns)


def _labelled(cells: Cells, labels: dict[str, str]) -> Cells:
    codes = cells.texts.to_pylist()
    under = {cell: code for cell, code in enumerate(codes) if labels.get(code)}
    texts = pa.array([labels.get(code) or code for code in codes], cells.texts.type)
    return replace(cells, texts=texts, under=under)


def _check_transport(file: IO[bytes], name: str, width: int) -> None:
    """ReadStat passes over a last row that was cut, and reads a second data set as more rows."""
    file.seek(0)
    _, rows, *others = _OBSERVATIONS.split(file.read())
    if others:
        raise InputError(f"{name} holds several data sets. Export the one with the patients.")
    if rows[len(rows) - len(rows) % width :].strip(b" \0"):
        raise InputError(f"{name} cannot be read to its end: it was cut short. Export it again.")
