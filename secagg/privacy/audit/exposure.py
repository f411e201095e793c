"""Which party can isolate which quantity of one site, from the sums that it can read."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from secagg.privacy.audit.knowledge import QUANTITIES, TOGETHER, Sum, with_pair
from secagg.privacy.audit.record import Record
from secagg.privacy.audit.span import Row, Span, ones
from secagg.protocol.config import AGGREGATOR, ANALYST, site_name, site_party
from secagg.protocol.pools import SAFE_POOL

_TERMS_SHOWN = 4


@dataclass(frozen=True)
class Exposure:
    """Parties that can each, alone, isolate some quantities of one site."""

    site: str
    parties: tuple[str, ...]
    segments: frozenset[str]
    how: str
    noise_left: float = 0.0
    """As a multiple of the site's own sampling error."""


def by_quantity(sums: Sequence[Sum]) -> dict[frozenset[str], list[Sum]]:
    """The sums that hold each quantity, small ones first. Quantities that travel together share."""
    groups: defaultdict[tuple[int, ...], set[str]] = defaultdict(set)
    ordered = sorted(sums, key=lambda found: len(found.sites))
    for segment in QUANTITIES:
        places = tuple(k for k, found in enumerate(ordered) if segment in found.segments)
        if places:
            groups[places].add(segment)
    return {frozenset(names): [ordered[k] for k in places] for places, names in groups.items()}


def find_exposures(sums: Sequence[Sum]) -> list[Exposure]:
    """Every exposure to one party, or to the aggregator and analyst together."""
    exposures = []
    for segments, holding in by_quantity(sums).items():
        for view, parties in _views(holding).items():
            for site, exposed_to, how in _isolated(view, parties):
                exposures.append(Exposure(site, exposed_to, segments, how))
    return exposures


def solvable(found: Sum) -> Iterator[Exposure]:
    """Hundreds of exact numbers over a few sites are equations enough to solve for each."""
    if not found.exact or len(found.sites) < SAFE_POOL:
        return  # Subtraction already finds the smaller ones.
    how = f"solving {found.words()}, which the exact release sends with no noise"
    readers = found.holders & {ANALYST, TOGETHER, *map(site_party, found.sites)}
    for site in found.sites:
        yield Exposure(site, tuple(sorted(readers - {site_party(site)})), found.segments, how)


def unmasked(record: Record) -> Iterator[Exposure]:
    """Under plain CKKS any upload opens with the analyst's key, whether or not it was summed."""
    layouts, how = record.transcript.config.layouts.values(), "its uploads, which have no masks"
    if record.plan is not None and record.study.options.ckks_plain:
        segments = frozenset(name for layout in layouts for name in layout if layout[name])
        yield from (Exposure(site, (TOGETHER,), segments, how) for site in record.plan.sites)


def _views(sums: Sequence[Sum]) -> dict[tuple[Sum, ...], list[str]]:
    """Parties that read the same sums, so that the algebra is done once for them all."""
    audiences = list({found.holders for found in sums})
    parties = {AGGREGATOR, ANALYST, TOGETHER}.union(*audiences)
    alike: defaultdict[frozenset[frozenset[str]], list[str]] = defaultdict(list)
    for party in sorted(parties):
        holders = with_pair({party})
        alike[frozenset(one for one in audiences if not one.isdisjoint(holders))].append(party)
    return {
        tuple(found for found in sums if found.holders in heard): names
        for heard, names in alike.items()
    }


def _isolated(
    view: Sequence[Sum], parties: Collection[str]
) -> Iterator[tuple[str, tuple[str, ...], str]]:
    """A site is isolated if the sums leave nothing of it, or only what a hospital knows itself."""
    span = Span(ones(found.sites) for found in view)
    alike: defaultdict[frozenset[tuple[str, Fraction]], dict[str, Fraction]] = defaultdict(dict)
    for site in sorted({site for found in view for site in found.sites}):
        if left := span.residual(ones([site])):
            lead = left[min(left)]
            alike[frozenset((name, value / lead) for name, value in left.items())][site] = lead
        elif others := tuple(party for party in parties if site_name(party) != site):
            yield site, others, _recipe(view, span, ones([site]))
    hospitals = {name: party for party in parties if (name := site_name(party)) is not None}
    for leads in alike.values():
        for own in sorted(leads.keys() & hospitals.keys()):
            for site in sorted(leads.keys() - {own}):
                pair = {site: Fraction(1), own: -leads[site] / leads[own]}
                sign = "less" if pair[own] > 0 else "plus"
                how = f"{_recipe(view, span, pair)}, {sign} {_times(pair[own])}its own"
                yield site, (hospitals[own],), how


def _recipe(view: Sequence[Sum], span: Span, row: Row) -> str:
    combination = span.combination(row)
    assert combination is not None
    terms = sorted(combination.items(), key=lambda term: (term[1] < 0, term[0]))
    words = [
        f"{'less' if factor < 0 else 'plus'} {_times(factor)}{view[place].words()}"
        for place, factor in terms[:_TERMS_SHOWN]
    ]
    if len(terms) > _TERMS_SHOWN:
        words.append(f"and {len(terms) - _TERMS_SHOWN:,} more sums")
    return ", ".join(words).removeprefix("plus ")


def _times(factor: Fraction) -> str:
    return "" if abs(factor) == 1 else f"{abs(factor)} times "


def quantity_words(segments: Iterable[str]) -> str:
    """The quantities, in the order of the layout."""
    chosen = set(segments)
    return ", ".join(words for segment, words in QUANTITIES.items() if segment in chosen)
