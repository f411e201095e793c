"""`views.json`: every sum that anyone decrypts, beside what it would be without noise.

It is as sensitive as the tables, so only a rehearsal, whose operator holds those, can make it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimators.inputs import Vector
from estimators.releases.interface import SITE_COUNTS, Numbers
from secagg.launch.rehearsal.rounds import Played
from secagg.protocol.conclusion import Opened
from secagg.protocol.config import ANALYST, site_party
from secagg.study.config import ROUNDS, SCOPES

FORMAT = 1


def views_document(played: Played, decrypted: Opened) -> dict[str, Any]:
    """`decrypted` is what the run's analyst read. `played` has the same noise, and its parts."""
    conclusion, release = played.conclusion, next(iter(played.hospitals.values())).release
    plan, reference, model = conclusion.plan, conclusion.reference, release.model
    targets = [site_party(name) for name in plan.targets]
    sums, counts = [], []
    for (stage, scope), segments in release.fields.items():
        names = [(segment, name) for segment, each in segments.items() for name in each]
        for (kind, members), total in decrypted[ROUNDS[stage]].items():
            if kind != SCOPES[scope]:
                continue
            parts = [played.sent[ROUNDS[stage]][name][kind] for name in members]
            readers = [ANALYST, *targets * ((stage, kind) == ("summaries", plan.config.delivered))]
            about = {"round": stage, "scope": scope, "members": list(members), "readers": readers}
            rows = list(zip(names, _values(total, parts), strict=True))
            values = [{"name": name} | row for (part, name), row in rows if part != SITE_COUNTS]
            sums.append(about | {"values": values})
            if tally := {name: row["value"] for (part, name), row in rows if part == SITE_COUNTS}:
                counts.append(about | {"counts": tally})
    columns = [*model.basis, *(outcome.name for outcome in model.outcomes)]
    parts_of = {
        name: list(getattr(reference, name)) for name in ("centre", "scale", "low", "high", "kept")
    }
    handed_on = zip(release.handed_on, conclusion.handed_on.tolist(), strict=bool(targets))
    return {
        "format": FORMAT,
        "sums": sums,
        "site_counts": counts,
        "size_bands": plan.bands,
        "reference": {"columns": columns} | parts_of,
        "handed_on": {
            "readers": targets,
            "values": [{"name": name, "value": value} for name, value in handed_on],
        },
    }


def _values(total: Vector, parts: Sequence[Numbers]) -> Iterator[dict[str, Any]]:
    columns = {
        "value": total,
        "noiseless": np.sum([one.noiseless for one in parts], axis=0),
        "noise_sd": np.linalg.norm([one.noise_sd for one in parts], axis=0),
        "independent_sd": np.linalg.norm([one.independent_sd for one in parts], axis=0),
    }
    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, row, strict=True))
