"""The audit from start to finish, as the document that `audit.json` stores."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from estimators.releases.subtraction import ENOUGH
from secagg.crypto import parameters
from secagg.crypto.envelope import seal_version
from secagg.parties.conversion import limits_of
from secagg.privacy.audit.across_runs import cohorts_of, isolations
from secagg.privacy.audit.coalitions import Coalition, smallest_coalitions
from secagg.privacy.audit.dominance import dominated, worst_share
from secagg.privacy.audit.epsilon import costs, guarantee, in_all, overspent
from secagg.privacy.audit.exposure import Exposure, quantity_words, solvable, unmasked
from secagg.privacy.audit.knowledge import TOGETHER, Sum, readable_sums
from secagg.privacy.audit.particulars import particulars
from secagg.privacy.audit.reading import read_runs
from secagg.privacy.audit.record import Record
from secagg.privacy.audit.views import party_views
from secagg.protocol.config import AGGREGATOR, ANALYST, site_name
from secagg.protocol.plan import Plan
from secagg.protocol.pools import some
from secagg.wire import secagg_pb2 as wire

FORMAT = 1

_HOSPITALS_NAMED = 8
"""Past this many, hospitals that can do the same thing share one finding."""


def audit(folders: Iterable[Path]) -> dict[str, Any]:
    """Audit one run or several. A transcript that cannot be trusted is an `InputError`."""
    runs = dict(enumerate(read_runs(folders), 1))
    by_run = {number: readable_sums(number, records) for number, records in runs.items()}
    firsts = {number: records[0] for number, records in runs.items()}
    cohorts = cohorts_of(firsts)
    spent = {number: costs(records, by_run[number]) for number, records in runs.items()}
    found: list[Exposure] = []
    coalitions: dict[str, Coalition] = {}
    for numbers in cohorts:
        sums = [one for number in numbers for one in by_run[number]]
        plans = {n: plan for n in numbers if (plan := firsts[n].plan) and plan.networks}
        # What a differentially private sum can add to any others is bounded by its ε.
        plain = {n: firsts[n] for n in numbers if firsts[n].study.release != "dp"}
        here = [*isolations([one for one in sums if one.run in plain], plain)]
        here += (x for n in numbers for x in overspent(n, firsts[n], spent[n]))
        here += (exposure for one in sums for exposure in solvable(one))
        here += (x for n, plan in plans.items() for x in dominated(by_run[n], limits_of(plan)))
        here += (exposure for n in numbers for exposure in unmasked(firsts[n]))
        found += here
        exposed = [one for one in here if one.noise_left < ENOUGH]
        for site, coalition in smallest_coalitions(sums, exposed, list(plans.values())).items():
            coalitions[site] = min(coalition, coalitions.get(site, coalition), key=_size)
    exposures = [one for one in found if one.noise_left < ENOUGH]
    return {
        "format": FORMAT,
        "verdict": "fail" if exposures else "pass",
        "complete": all(records[0].complete for records in runs.values()),
        "findings": list(_findings(exposures)),
        "isolated": list(_isolated([one for one in found if one.noise_left >= ENOUGH])),
        "cohorts": cohorts,
        "cautions": list(dict.fromkeys(x for one in cohorts for x in _cautions(one, by_run))),
        "unseen": [
            _unseen(number, records) for number, records in runs.items() if not records[0].complete
        ],
        "coalitions": [
            {"site": site, "size": len(one.parties), "parties": one.parties, "exact": one.exact}
            for site, one in sorted(coalitions.items())
        ],
        "runs": [
            _run(n, records, by_run[n]) | {"privacy": guarantee(records[0], spent[n])}
            for n, records in runs.items()
        ],
        "privacy": in_all(firsts, spent),
        "auditor_seal": "{}.{}".format(*seal_version()),
        **particulars(runs),
    }


def _findings(exposures: Sequence[Exposure]) -> Iterator[dict[str, Any]]:
    """For each site: what each party can isolate, with the recipe that gives the most."""
    by_site: defaultdict[str, list[Exposure]] = defaultdict(list)
    for exposure in sorted(exposures, key=lambda one: (one.site, -len(one.segments))):
        by_site[exposure.site].append(exposure)
    for site, found in by_site.items():
        learned: dict[str, tuple[frozenset[str], str]] = {}
        for exposure in found:
            for party in exposure.parties:
                segments, how = learned.get(party, (frozenset(), exposure.how))
                learned[party] = segments | exposure.segments, how
        apart = (learned[party][0] for party in (AGGREGATOR, ANALYST) if party in learned)
        if TOGETHER in learned and learned[TOGETHER][0] <= frozenset().union(*apart):
            del learned[TOGETHER]
        alike: defaultdict[tuple[bool, frozenset[str], str], list[str]] = defaultdict(list)
        for party, result in sorted(learned.items()):
            alike[site_name(party) is not None, *result].append(party)
        for (_, segments, how), parties in alike.items():
            if len(parties) > _HOSPITALS_NAMED:
                parties = [f"{parties[0]} and each of {len(parties) - 1:,} other hospitals"]
            for party in parties:
                yield {
                    "party": party,
                    "site": site,
                    "quantity": quantity_words(segments),
                    "how": how,
                    "noise_left": min(one.noise_left for one in found if one.how == how),
                }


def _size(coalition: Coalition) -> int:
    return len(coalition.parties)


def _isolated(allowed: Sequence[Exposure]) -> Iterator[dict[str, Any]]:
    """For each site that can be subtracted out under enough noise: the least that is left."""
    for site in sorted({one.site for one in allowed}):
        own = sorted((one for one in allowed if one.site == site), key=lambda one: one.noise_left)
        quantity = quantity_words(segment for one in own for segment in one.segments)
        yield {
            "site": site,
            "quantity": quantity,
            "how": own[0].how,
            "noise_left": own[0].noise_left,
        }


def _cautions(numbers: Sequence[int], by_run: dict[int, list[Sum]]) -> Iterator[str]:
    first_run: dict[tuple[str, ...], int] = {}
    for number in numbers:
        pools = _pools(by_run[number])
        for earlier in sorted({first_run.setdefault(pool, number) for pool in pools} - {number}):
            yield (
                f"Runs {earlier} and {number} sum the same pool. If only one member's patients "
                "changed between them, the difference is mostly that member's. Transcripts cannot "
                "show whose changed; each site's ledger can."
            )


def _unseen(number: int, records: Sequence[Record]) -> str:
    keepers = [record.keeper for record in records]
    blind = "the uploads, so it cannot check that the sums add up"
    if ANALYST not in keepers:
        blind = (
            "other sites' uploads or what the analyst was sent, so it takes the analyst's signed "
            "word for which sums were opened"
        )
    return (
        f"Run {number} is seen only as {some(keepers)} saw it. The audit cannot see {blind}. "
        "Add the aggregator's transcript for the whole run."
    )


def _pools(sums: Sequence[Sum]) -> list[tuple[str, ...]]:
    wanted = ("summaries", wire.SCOPE_POOL)
    return sorted({found.sites for found in sums if (found.source, found.scope) == wanted})


def _networks(plan: Plan) -> Iterator[dict[str, int]]:
    for cohort in plan.cohorts(wire.ROUND_MEANS) if plan.networks else ():
        yield {
            "sites": len(cohort.members),
            "dropouts": len(cohort.members) - cohort.floor,
            "colluders": plan.colluders(cohort.members),
            "neighbours": cohort.graph.degree,
            "threshold": cohort.graph.threshold,
        }


def _run(number: int, records: Sequence[Record], sums: Sequence[Sum]) -> dict[str, Any]:
    first = records[0]
    assert first.closing is not None
    limits = limits_of(first.plan) if first.plan else {}
    shares = [worst_share(found, limits)[0] for found in sums if limits]
    layout = parameters.Parameters(first.largest_pool, first.study.options.ckks)
    return {
        "number": number,
        "study": first.study.name,
        "study_digest": first.study.digest.hex(),
        "run": first.run,
        "failure": first.closing.failure or None,
        "transcripts": [
            {
                "keeper": record.keeper,
                "card": record.transcript.config.cards[record.keeper].fingerprint(),
                "messages": len(record.digests),
                "messages_sha256": record.transcript.manifest["messages_sha256"],
            }
            for record in records
        ],
        "release": first.study.release,
        "rehearsal": first.study.network is not None and first.study.network.port == 0,
        "pools": _pools(sums),
        "lost": [{"site": lost.site, "reason": lost.reason} for lost in first.closing.lost],
        "networks": list(_networks(first.plan)) if first.plan else [],
        "largest_share": max(shares, default=None),
        "voided": [list(void.pool.members) for void in first.closing.voided],
        "views": party_views(records, sums),
        # Every key and ciphertext was checked against these, or the transcript was refused.
        "encryption": {
            "degree": layout.ckks.degree,
            "modulus_bits": layout.ckks.moduli,
            "security_bits": parameters.SECURITY_BITS,
            "scale_bits": layout.scale_bits,
            "plain": layout.ckks.plain,
            "limb_bits": layout.limb_bits,
            "value_bits": parameters.VALUE_BITS,
        },
    }
