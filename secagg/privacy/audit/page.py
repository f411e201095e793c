"""The audit in words: `audit.html`, and the lines that the command prints."""

from collections.abc import Iterator, Sequence

from secagg.privacy.audit import tables, wording
from secagg.privacy.audit.wording import Row
from secagg.protocol.pools import some
from secagg.report.page import render
from secagg.report.wording import count

_ROWS_PRINTED = 10

_SEEDED = (
    "This is a rehearsal: its operator holds every table, and noise from --seed protects nothing. "
    "The verdict is about the same study deployed, where each site's noise is secret."
)
_DRILL_VERDICTS = {
    "pass": "passed: no attack succeeded",
    "fail": "FAILED: an attack recovered a site's values",
    "broken": "is BROKEN: an attack failed where it should have worked",
}


def audit_page(document: Row) -> str:
    """The printable page."""
    pairs = zip(document["runs"], document["studies"], strict=True)
    runs, drills = [run | study for run, study in pairs], document.get("drills", [])
    return render(
        "audit.html",
        "secagg.privacy.audit",
        audit=document,
        runs=runs,
        headline=headline(document),
        clear=not document["findings"] and all(drill["verdict"] == "pass" for drill in drills),
        seeded=_SEEDED if _seeded(document) else None,
        findings=tables.isolations(document["findings"]),
        isolated=tables.isolations(document["isolated"]),
        cautions=tables.kinds([*document["unseen"], *document["cautions"]]),
        cohorts=_cohorts(document),
        purpose=wording.across(runs, wording.purpose),
        learned=wording.across(runs, wording.learned),
        bounds=wording.across(runs, wording.bounds),
        coalitions=tables.coalition_rows(document["coalitions"]),
        drills=list(zip(_drill_lines(document), drills, strict=True)),
        attacks=tables.attack_rows(drills),
        noise_left=_noise_left,
        parties=wording.parties,
        loss=wording.loss,
        numbered=wording.numbered,
        count=count,
        some=some,
    )


def headline(document: Row) -> str:
    """The verdict, led by any drill that speaks against it."""
    if exposed := list(dict.fromkeys(finding["site"] for finding in document["findings"])):
        sites = "1 site is" if len(exposed) == 1 else f"{len(exposed):,} sites are"
        why = " The exact release's sums can be solved for single sites and patients."
        exact = any(run["release"] == "exact" for run in document["runs"])
        return f"Fail: {sites} exposed ({some(exposed)}).{why * exact}"
    scope = "" if document["complete"] else ", as far as this view shows"
    scope += ", with cautions" if document["cautions"] else ""
    closely = " to within its own sampling error" * bool(document["isolated"])
    claim = (
        f"no party, nor the aggregator and analyst together, can isolate one site{closely} by "
        "adding and subtracting what it was sent, or reduce a sum to mostly one site."
    )
    if document["privacy"] and len(document["privacy"]["runs"]) == len(document["runs"]):
        claim = (
            "all that anyone decrypted has differential privacy for each hospital's whole table, "
            f"with {wording.loss(document['privacy'])}."
        )
    against = [drill for drill in document.get("drills", []) if drill["verdict"] != "pass"]
    if not against:
        return f"Pass{scope}: {claim}"
    worst = min(against, key=lambda drill: (not drill["runs"], drill["verdict"] != "fail"))
    which = "A drill" if worst["runs"] else "A drill of another study"
    return f"{which} {_DRILL_VERDICTS[worst['verdict']]}. The transcripts pass{scope}: {claim}"


def audit_lines(document: Row) -> list[str]:
    """The verdict, the first findings, any drills, and every caution."""
    findings, isolated = document["findings"], document["isolated"]
    lines = [headline(document), *_isolation_lines(findings, "findings")]
    if isolated:
        lines.append("Allowed, since the noise left is at least the site's own sampling error:")
        lines += _isolation_lines(isolated, "such rows")
    lines += (
        f"Run {run['number']}: {wording.recomputed(run['privacy'])}"
        for run in document["runs"]
        if run["privacy"]
    )
    if not findings and document["coalitions"]:
        size = min(one["size"] for one in document["coalitions"])
        lines.append(f"The smallest coalition found that would expose a site has {size} parties.")
    lines += filter(None, [_cohorts(document), *_drill_lines(document)])
    if _seeded(document):
        lines.append(_SEEDED)
    return lines + [f"Caution: {text}" for text in (*document["cautions"], *document["unseen"])]


def _isolation_lines(rows: Sequence[Row], noun: str) -> Iterator[str]:
    for row in rows[:_ROWS_PRINTED]:
        what = f"site {row['site']}'s {row['quantity']}, from {row['how']}"
        yield f"  {row.get('party', 'A reader')} can isolate {what}. {_noise_left(row)}"
    if len(rows) > _ROWS_PRINTED:
        yield f"  audit.json has {len(rows) - _ROWS_PRINTED:,} more {noun}."


def _noise_left(row: Row) -> str:
    # Rounded down, so that a finding never reads as the 1 that would be allowed.
    left = int(100 * row["noise_left"] + 1e-9) / 100
    return f"Noise left: {left:g} × its sampling error." if left else "No noise is left."


def _cohorts(document: Row) -> str | None:
    """Which runs were subtracted from each other."""
    if len(document["runs"]) < 2:
        return None
    cohorts = document["cohorts"]
    shared = [wording.numbered(cohort) for cohort in cohorts if len(cohort) > 1]
    if not shared:
        return "By the sites' own word, no two of these runs share patients."
    apart = " By the sites' own word, no others do." * (len(cohorts) > 1)
    return " ".join(f"{runs} may share patients." for runs in shared) + apart


def _drill_lines(document: Row) -> Iterator[str]:
    drills = document.get("drills", [])
    for number, drill in enumerate(drills, 1):
        name = f"Drill {number}" if len(drills) > 1 else "The drill"
        scope = wording.drill_scope(drill, len(document["runs"]))
        yield f"{name} {_DRILL_VERDICTS[drill['verdict']]}. {scope}"


def _seeded(document: Row) -> bool:
    return any(run["rehearsal"] and run["release"] != "exact" for run in document["runs"])
