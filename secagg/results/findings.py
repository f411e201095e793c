"""From what the parties found to the document that `results.json` stores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Literal

from estimators.results import Analysis, Diagnostics, NetworkEstimate
from secagg.protocol.conclusion import Attendance
from secagg.results.across import across_hospitals
from secagg.results.common_sources import Sources
from secagg.study.definition import Study

FORMAT = 1

Mode = Literal["rehearsal", "plaintext", "deployment"]


@dataclass(frozen=True)
class Finding:
    """One target's results."""

    name: str
    kind: str
    """`hospital`, `group` or `profile`."""
    members: tuple[str, ...]
    analysis: Analysis
    dropped: dict[str, int]
    notes: tuple[str, ...] = ()
    """What a hospital bounded or left out of the sums."""

    def sharing(self, sources: Sources) -> "Finding":
        """The same, with no copy of a list of names that another finding has."""
        found = self.analysis.diagnostics
        found = replace(found, sources=sources.as_tuples(found.sources))
        return replace(self, analysis=replace(self.analysis, diagnostics=found))


def void_warnings(attendance: Attendance) -> list[str]:
    """A sentence for each pool that was lost."""
    return [
        f"The pool of {', '.join(pool)} was voided and lent nothing: {reason}."
        for pool, reason in attendance.voided.items()
    ]


def results_document(
    study: Study,
    attendance: Attendance,
    findings: Iterable[Finding],
    *,
    mode: Mode,
    run: bytes | None,
    holder: str | None = None,
    doubts: Iterable[str] = (),
    labels: Mapping[str, str] | None = None,
    network: Sequence[NetworkEstimate] = (),
) -> dict[str, Any]:
    """`holder` is the deployed party whose view this is; a rehearsal holds everyone's.

    `labels` are a file's own, which the study's override. `network` is for an analyst with no
    finding: every finding carries the same rows.
    """
    assert study.coding is not None
    ordered, columns = sorted(findings, key=lambda finding: finding.name), study.columns
    control, treated = study.coding.pairs.get(columns.treatment, (columns.control, columns.treated))
    events = {name: pair[1] for name, pair in study.coding.pairs.items()}
    options = study.options.model_dump(mode="json")
    options |= {"release": study.release, "labels": {**(labels or {}), **study.options.labels}}
    network = next((f.analysis.network for f in ordered), network)
    sources = Sources()
    document = {
        "format": FORMAT,
        "study": {
            "name": study.name,
            "digest": study.digest.hex(),
            "run": run and run.hex(),
            "mode": mode,
            "holder": holder,
            "site": columns.site,
            "treatment": {"column": columns.treatment, "treated": treated, "control": control},
            "outcomes": [
                _plain(outcome) | {"event": events.get(outcome.name)}
                for outcome in study.model.outcomes
            ],
            "covariates": list(columns.covariates),
            "options": options,
            "exposures": list(study.exposures()),
        },
        "doubts": list(dict.fromkeys(doubts)),
        "estimates": [_row(f, row) for f in ordered for row in f.analysis.estimates],
        "direct": [_row(f, row) for f in ordered for row in f.analysis.direct],
        "network": [_plain(row) for row in network],
        "peers": [_row(f, row) for f in ordered for row in f.analysis.peers],
        "pools": _plain(attendance.pools),
        "excluded": [{"site": site, "reason": why} for site, why in attendance.excluded.items()],
        "voided": [{"pool": list(pool), "reason": why} for pool, why in attendance.voided.items()],
        "targets": [
            {
                "name": finding.name,
                "kind": finding.kind,
                "members": list(finding.members),
                "dropped": finding.dropped,
                "warnings": list(finding.analysis.warnings),
                "notes": [*finding.analysis.notes, *finding.notes],
                "diagnostics": _diagnostics(finding.analysis.diagnostics, sources),
            }
            for finding in ordered
        ],
    }
    return document | {"across": across_hospitals(document), "attributes": None}


def _diagnostics(found: Diagnostics, sources: Sources) -> dict[str, Any]:
    plain: dict[str, Any] = _plain(replace(found, sources=()))
    return plain | {"sources": sources.as_lists(found.sources)}


def _row(finding: Finding, row: object) -> dict[str, Any]:
    return {"target": finding.name} | vars(row)


def _plain(value: Any) -> Any:
    """Lists and dicts, as JSON would give them back. `asdict` would copy every number."""
    if isinstance(value, tuple):
        flat = not value or isinstance(value[0], str | int | float)
        return list(value) if flat else [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return value
