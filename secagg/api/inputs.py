"""From a call's arguments to a study and its patients."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from secagg.api.names import as_name
from secagg.errors import DataWarning, InputError
from secagg.launch.rehearsal.setup import Rehearsal, read_rehearsal
from secagg.storage.files import make_folder
from secagg.study.definition import Study
from secagg.study.files import study_with
from sites.columns import Columns

Data = pd.DataFrame | str | Path
Names = str | Sequence[str] | None


def study_of(file: str | Path | None, settings: Mapping[str, Any]) -> Study:
    """The study that keywords describe, on top of a study file if there is one."""
    given = {name: value for name, value in settings.items() if value is not None}
    if "outcome" in given:
        given.setdefault("outcomes", given.pop("outcome"))
    columns = {
        field.name: given.pop(field.name) for field in fields(Columns) if field.name in given
    }
    for name in ("outcomes", "covariates", "categorical", "missing", "recode"):
        if isinstance(columns.get(name), str):
            columns[name] = [columns[name]]
    for name in ("treated", "control", "event"):
        if name in columns:
            columns[name] = str(columns[name])
    for name in given.keys() & {"target", "pools"}:
        given[name] = _site_names(given[name])
    return study_with(None if file is None else Path(file), columns, given)


def source_of(data: Data) -> pd.DataFrame | Path:
    """A table as the reader takes it."""
    if not isinstance(data, pd.DataFrame | str | Path) and not hasattr(data, "__fspath__"):
        raise InputError(
            f"Give the patients as a DataFrame or a path, not a {type(data).__name__}."
        )
    return data if isinstance(data, pd.DataFrame) else Path(data)


@contextmanager
def warning_of_notes(depth: int = 0) -> Iterator[Callable[[str], None]]:
    """Hears the reader's notes, and warns of them at the user's own line.

    `depth` counts the calls between the public function and this block.
    """
    notes: list[str] = []
    try:
        yield notes.append
    finally:
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=4 + depth)


def prepare(data: Data, study: Study, out: str | Path | None) -> tuple[Rehearsal, Path | None]:
    """A rehearsal that can run, and a folder for its files if they are wanted."""
    with warning_of_notes(1) as note:
        rehearsal, _ = read_rehearsal(source_of(data), study, note)
    if out is None:
        return rehearsal, None
    make_folder(Path(out))
    return rehearsal, Path(out)


def _site_names(given: Any) -> Any:
    if pd.api.types.is_list_like(given) and not isinstance(given, Mapping):
        return [_site_names(one) for one in given]
    return as_name(given)
