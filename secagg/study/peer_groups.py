"""Groups of peers from a public table of hospital attributes."""

from collections.abc import Sequence
from pathlib import Path

from secagg.errors import InputError
from sites.tables import MISSING, read_cells
from sites.text import fold, suggestion


def groups_by(table: Path, attributes: Sequence[str]) -> list[list[str]]:
    """The hospitals, named in the first column, that agree in all of `attributes`."""
    if not attributes:
        raise InputError("--peers-by needs a table and its columns, as in sites.csv teaching.")
    columns = read_cells(table)
    for name in attributes:
        if name not in columns:
            raise InputError(f"{table.name} has no column {name!r}. {suggestion(name, columns)}")
    groups: dict[tuple[str, ...], list[str]] = {}
    for row, hospital in enumerate(next(iter(columns.values()), [])):
        kind = tuple(fold(columns[name][row]) for name in attributes)
        if hospital and not any(value in MISSING for value in kind):
            groups.setdefault(kind, []).append(hospital)
    if max(map(len, groups.values()), default=0) < 2:
        raise InputError(
            f"No two hospitals in {table.name} agree in {', '.join(attributes)}. "
            "Name columns of categories, such as ownership."
        )
    return sorted(map(sorted, groups.values()))
