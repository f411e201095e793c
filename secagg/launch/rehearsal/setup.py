"""Getting a rehearsal ready: every site's patients, the settled study, and throwaway keys."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from estimators.releases.dp.accounting import DEFAULT_DELTA
from secagg.crypto.identity import Identity, generate_identity
from secagg.errors import InputError
from secagg.parties.site import Hospital
from secagg.protocol.config import AGGREGATOR, ANALYST, site_party
from secagg.protocol.plan import Plan
from secagg.protocol.roster import draw_up_roster, roster_shortfall
from secagg.results.attribute_table import Source, read_attributes
from secagg.results.view import Document
from secagg.study.config import config_of, outlook_of
from secagg.study.definition import Network, Policy, Study
from sites.data import SiteData, variable_labels
from sites.tables import Network as Tables

# The operator holds every table, so there is no one to wait for: a lost process ends the run.
_ROUND_TIMEOUT = 86_400.0


@dataclass(frozen=True)
class Rehearsal:
    """A study that can run, and every site's patients."""

    study: Study
    sites: dict[str, SiteData]

    @property
    def doubts(self) -> list[str]:
        """What the reader doubted at any site."""
        return [doubt for site in self.sites.values() for doubt in site.doubts]

    @property
    def labels(self) -> dict[str, str]:
        """The variable labels of the sites' own files."""
        return variable_labels(self.sites.values())

    def hospitals(self, secrets: Mapping[str, bytes] | None = None) -> dict[str, Hospital]:
        """Each site, under the policy that the study implies. With no secrets, noise is seeded."""
        policy = Policy.following(self.study)
        return {
            name: Hospital(self.study, data, policy, None if secrets is None else secrets[name])
            for name, data in self.sites.items()
        }

    @cached_property
    def plan(self) -> Plan:
        """Who will be ready, and in which sums. A roster with which no run can start is refused."""
        config = config_of(self.study, self.sites)
        offers = {name: hospital.contribution() for name, hospital in self.hospitals().items()}
        roster = draw_up_roster(config, {n: one.standing(config, n) for n, one in offers.items()})
        if shortfall := roster_shortfall(config, roster):
            raise InputError(f"Refused: {shortfall}. `secagg check` shows who is eligible.")
        return Plan(config, roster)

    def attributes(self, source: Source | None) -> Document | None:
        """The hospitals' attributes, read before the run starts."""
        if source is None:
            return None
        if self.study.options.target != "each" or self.study.options.profile:
            raise InputError(
                "Attributes compare hospitals, and this study has one target. "
                "Use --target each, or leave the attributes out."
            )
        return read_attributes(source, list(self.plan.roster.ready), self.study.columns.site)

    def with_exact_sums(self) -> "Rehearsal":
        """The same study and pools without bounds or noise, to show what those cost."""
        exact = {"release": "exact", "allow_exposure": True, "pools": self.plan.pools}
        if self.study.release == "dp":
            exact |= {"pools": (), "epsilon": None, "delta": DEFAULT_DELTA}
        options = self.study.options.model_copy(update=exact | {"views": False})
        return Rehearsal(self.study.replace(options=options), self.sites)

    def with_keys(self) -> tuple["Rehearsal", dict[str, Identity]]:
        """The same rehearsal with throwaway cards pinned, and each party's private keys."""
        parties = (AGGREGATOR, ANALYST, *map(site_party, self.sites))
        keys = {party: generate_identity(days=7) for party in parties}
        network = Network(
            address="127.0.0.1:0",
            round_timeout=_ROUND_TIMEOUT,
            aggregator=keys[AGGREGATOR].card,
            analyst=keys[ANALYST].card,
            sites={name: keys[site_party(name)].card for name in self.sites},
        )
        return Rehearsal(self.study.replace(network=network), self.sites), keys


def read_rehearsal(
    data: Path | pd.DataFrame, study: Study, note: Callable[[str], None]
) -> tuple[Rehearsal, Tables]:
    """Read the patients, settle the coding, and refuse a study that cannot run.

    `note` hears what the reader assumed. Notes may quote cells, so they are never stored.
    """
    network = study.read(data)
    for text in network.notes:
        note(text)
    if network.without_site:
        note(f"{network.without_site:,} rows name no site and are left out.")
    rehearsal = Rehearsal(study.replace(coding=network.coding, network=None), network.sites)
    for text in outlook_of(rehearsal.study, rehearsal.plan):
        note(text)
    return rehearsal, network
