"""Sums that a reader can reduce to mostly one site, by taking itself out of them."""

from collections.abc import Iterator, Mapping, Sequence

from estimators.releases.noisy.blur import SAMPLING_SHARE
from estimators.site.sizes import DOMINANT, largest_share
from secagg.privacy.audit.exposure import Exposure
from secagg.privacy.audit.knowledge import Sum
from secagg.protocol.config import ANALYST, site_party


def worst_share(found: Sum, limits: Mapping[str, float]) -> tuple[float, str, str]:
    """The most that one site can weigh in what a reader is left with; that site; that reader."""
    top, *others = sorted(found.sites, key=lambda site: -limits[site])
    readers = [site for site in others if site_party(site) in found.holders][:1]
    share = largest_share(limits[top], [limits[site] for site in others if site not in readers])
    return share, top, site_party(readers[0]) if readers else ANALYST


def dominated(sums: Sequence[Sum], limits: Mapping[str, float]) -> Iterator[Exposure]:
    """For one run of the noisy release, whose sites have these limits."""
    for found in sums if limits else ():
        share, site, reader = worst_share(found, limits)
        if share >= DOMINANT:
            less = ", less its own," * (reader != ANALYST)
            how = f"{found.words()}{less} in which this site can have {share:.0%} of the weight"
            yield Exposure(site, (reader,), found.segments, how, SAMPLING_SHARE)
