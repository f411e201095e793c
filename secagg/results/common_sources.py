"""Each target lists nearly every other hospital among its sources. Those lists are kept once.

In memory, targets share them. In a large network's file they stand in one table, `sources`, and a
target has their places in it. The list that holds the target itself is read without it.
"""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from secagg.results.view import Document, Row

COMMON_FORMAT = 3
_FEW_NAMES = 100_000
"""Up to this many names in all, which is 316 hospitals, a file spells them out as format 1 does."""


class Sources:
    """One copy of each list of names."""

    def __init__(self) -> None:
        self._kept: dict[tuple[str, ...], tuple[tuple[str, ...], list[str]]] = {}

    def as_tuples(self, sources: Iterable[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
        """For a finding."""
        return tuple(self._copy(tuple(source))[0] for source in sources)

    def as_lists(self, sources: Iterable[Sequence[str]]) -> list[list[str]]:
        """For a document."""
        return [self._copy(tuple(source))[1] for source in sources]

    def _copy(self, source: tuple[str, ...]) -> tuple[tuple[str, ...], list[str]]:
        if (kept := self._kept.get(source)) is None:
            source = tuple(map(sys.intern, source))
            kept = self._kept[source] = source, list(source)
        return kept


def for_storing(document: Document) -> Document:
    """The document as `results.json` holds it."""
    targets = document["targets"]
    names = sum(len(source) for row in targets for source in row["diagnostics"]["sources"])
    if names <= _FEW_NAMES or len(targets) == 1:
        return document
    pools = {name: pool for pool in document["pools"] for name in pool}
    table: dict[tuple[str, ...], int] = {}

    def places(target: Row) -> list[int]:
        name = target["name"]
        mate = next((other for other in pools.get(name, ()) if other != name), None)
        # With the target put back, the source of its pool mates is one that the others have too.
        return [
            table.setdefault(tuple(_with(name, source) if mate in source else source), len(table))
            for source in target["diagnostics"]["sources"]
        ]

    rows = [_sourced(target, places(target)) for target in targets]
    return document | {"format": COMMON_FORMAT, "targets": rows, "sources": list(table)}


def spelled_out(stored: Document, format_: int) -> Document:
    """The inverse of `for_storing`. A damaged table raises `LookupError` or `TypeError`."""
    table = stored["sources"]
    if not all(isinstance(x, list) and {*map(type, x)} <= {str} for x in table):
        raise TypeError
    holds = dict(enumerate(map(frozenset, table)))

    def sources(target: Row) -> list[list[str]]:
        name = target["name"]
        return [
            [other for other in table[at] if other != name] if name in holds[at] else table[at]
            for at in target["diagnostics"]["sources"]
        ]

    rest = {key: value for key, value in stored.items() if key != "sources"}
    return rest | {
        "format": format_,
        "targets": [_sourced(x, sources(x)) for x in stored["targets"]],
    }


def without_names(document: Document) -> Document:
    """With each source an empty list, which is quick to check."""
    rows = [_sourced(x, [[]] * len(x["diagnostics"]["sources"])) for x in document["targets"]]
    return document | {"targets": rows}


def _with(name: str, source: list[str]) -> list[str]:
    whole = sorted([name, *source])
    return whole if [other for other in whole if other != name] == source else source


def _sourced(target: Row, sources: list[Any]) -> Row:
    return target | {"diagnostics": target["diagnostics"] | {"sources": sources}}
