"""Putting together the results that parties hand over."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from secagg.errors import InputError
from secagg.results.across import across_hospitals
from secagg.results.shared import roster
from secagg.results.view import STANDARDISATIONS, Document, Row, View

_BY_TARGET = ("targets", *STANDARDISATIONS.values(), "peers")

_ROUNDING = 1e-3
"""Of an interval's length. Parties' machines may differ in the last digits of one calculation."""


def merge(documents: Mapping[Path, Document]) -> Document:
    """One document from any of the same run. A target may appear twice if both agree.

    The figures across hospitals are worked out afresh, and the attributes are left out.
    """
    (origin, first), *others = documents.items()
    for path, document in others:
        if problem := _disagreement(first, document):
            raise InputError(f"{origin} and {path} {problem}. Give the results of one run only.")
    held: dict[str, tuple[Path, Row]] = {}
    for path, document in documents.items():
        for name, parts in _by_target(document).items():
            earlier, kept = held.setdefault(name, (path, parts))
            if kept["targets"][0].get("shared") != parts["targets"][0].get("shared"):
                raise InputError(
                    f"{earlier} and {path} hold both the full and the shared results of {name!r}. "
                    "Leave the full ones out."
                )
            if kept != parts:
                raise InputError(
                    f"{earlier} and {path} hold different results for {name!r}. "
                    "Ask that hospital which is right, and leave the other out."
                )
    holders = {document["study"]["holder"] for document in documents.values()}
    merged = first | {
        "format": max(document["format"] for document in documents.values()),
        "study": first["study"] | {"holder": holders.pop() if len(holders) == 1 else None},
    }
    doubts = (text for document in documents.values() for text in document.get("doubts", ()))
    merged["doubts"] = list(dict.fromkeys(doubts))
    merged["network"] = _network(documents)
    for key in _BY_TARGET:
        merged[key] = [row for name in sorted(held) for row in held[name][1][key]]
    view = View(merged)
    if len({tuple(row["covariate"] for row in view.case_mix(n)) for n in view.hospitals}) > 1:
        raise InputError("These results disagree about the covariates. Ask for new copies.")
    return merged | {"across": across_hospitals(merged), "attributes": None}


def _network(documents: Mapping[Path, Document]) -> list[Row]:
    """The fullest copy of the rows that every party works out alike."""
    copies = {path: rows for path, one in documents.items() if (rows := one.get("network"))}
    if not copies:
        return []
    origin = max(sorted(copies), key=lambda path: copies[path][0]["spread"] is not None)
    fullest = {(row["outcome"], row["estimand"]): row for row in copies[origin]}
    for path, rows in copies.items():
        for row in rows:
            kept = fullest.get((row["outcome"], row["estimand"]), row)
            if abs(row["estimate"] - kept["estimate"]) > _ROUNDING * (
                kept["ci_high"] - kept["ci_low"]
            ):
                raise InputError(
                    f"{origin} and {path} hold different results for the whole network. "
                    "Ask both for new copies, written by the same version of secagg."
                )
    return list(copies[origin])


def _disagreement(first: Document, second: Document) -> str:
    ours, theirs = first["study"], second["study"]
    if ours["digest"] != theirs["digest"]:
        return "come from different studies"
    if (ours["run"], ours["mode"]) != (theirs["run"], theirs["mode"]):
        return "come from different runs of the study"
    if roster(first) != roster(second):
        return "disagree about who took part"
    if any(ours[key] != theirs[key] for key in ("treatment", "outcomes", "covariates")):
        return "disagree about what was studied"
    return ""


def _by_target(document: Document) -> dict[str, Row]:
    parts = {row["name"]: defaultdict(list, targets=[row]) for row in document["targets"]}
    for key in _BY_TARGET[1:]:
        for row in document.get(key, ()):
            if row["target"] in parts:
                parts[row["target"]][key].append(row)
    return {name: {key: rows[key] for key in _BY_TARGET} for name, rows in parts.items()}
