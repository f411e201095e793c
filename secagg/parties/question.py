"""The digests of all that a site's upload depends on. They key its noise and its ledger.

One question always gets the same noise, so asking again shows nothing new. Any other question gets
independent noise, so two answers never subtract to a noiseless difference. The study's name and
the run are left out, since changing them would be a way to ask again.
"""

import hashlib
import json
from dataclasses import astuple, dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from secagg.parties.conversion import reference_from
from secagg.protocol.config import site_party
from secagg.protocol.plan import Plan
from secagg.study.definition import Study
from secagg.study.options import ON_PAGES
from secagg.wire import secagg_pb2 as wire
from sites.data import SiteData, fingerprint

STATISTICS_VERSION = 3
"""Raise it whenever the noisy release computes anything differently at a site."""


@dataclass(frozen=True)
class Question:
    """Four digests in hex. The first confirms a guess at the table, so they stay at the site."""

    data: str
    options: str
    """The columns, the options and the version of the statistics."""
    roster: str
    """Every pooled site's name, key, size band and pool."""
    reference: str
    """Empty in the means round."""

    @property
    def digest(self) -> bytes:
        """All together."""
        return bytes.fromhex(_digest("secagg question", *astuple(self)))


def question_of(
    study: Study, data: SiteData, plan: Plan, reference: wire.Reference | None
) -> Question:
    """What a site is asked in one round."""
    # Peers change what a site sends only through the pools, which are in the roster.
    unasked: Any = {"name": True, "network": True, "options": ON_PAGES | {"peers"}}
    asked = study.model_dump(mode="json", exclude=unasked, exclude_defaults=True)
    if study.options.learners:
        # Another version may fit other values, and under the same noise the two would subtract.
        asked["scikit-learn"] = version("scikit-learn")
    keys = {party: card.signing_key for party, card in plan.config.cards.items()}
    sites = [(name, keys.get(site_party(name)), plan.bands.get(name)) for name in plan.sites]
    return Question(
        fingerprint(data).hex(),
        _digest(STATISTICS_VERSION, asked),
        _digest(sites, plan.pools),
        "" if reference is None else _digest(_content(reference, data.name)),
    )


def _content(reference: wire.Reference, site: str) -> list[object]:
    """All that the site's statistics are given of the reference, and nothing else."""
    return [np.asarray(part).tolist() for part in astuple(reference_from(reference, site))]


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
