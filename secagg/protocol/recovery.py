"""The analyst's side of recovery: from the sites' shares to the masks still on a sum."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from secagg.crypto import shamir
from secagg.crypto.fixed_point import Limbs
from secagg.crypto.keys import exchange_key
from secagg.crypto.masks import expand, pairwise_masks
from secagg.crypto.parameters import Parameters, SumError
from secagg.crypto.sealing import open_sealed
from secagg.protocol.keyring import MASK_KEY, SELF_MASK, UNMASKING, read_shares
from secagg.protocol.plan import Cohort
from secagg.wire import secagg_pb2 as wire

Gathered = Mapping[tuple[str, wire.Scope, wire.Share.Secret], Mapping[int, bytes]]
"""One round's shares of each site's secrets, by point."""


def gather_shares(answers: Iterable[wire.Unmasking], key: X25519PrivateKey) -> Gathered:
    """An answer that does not open is left out, since the others may be enough."""
    shares: defaultdict[tuple[str, wire.Scope, wire.Share.Secret], dict[int, bytes]]
    shares = defaultdict(dict)
    for answer in answers:
        with suppress(SumError):
            for one in read_shares(open_sealed(answer.sealed, key, UNMASKING + answer.survivors)):
                shares[one.site, one.scope, one.secret][one.point] = one.value
    return shares


def masks_left(
    cohort: Cohort,
    keys: Mapping[str, bytes],
    dropped: Iterable[str],
    shares: Gathered,
    bound_to: bytes,
    length: int,
    parameters: Parameters,
) -> Limbs:
    """The survivors' self masks, and their masks with sites that `dropped` out.

    `keys` holds each survivor's public mask key.
    """

    def rebuilt(name: str, kind: wire.Share.Secret) -> bytes:
        held = shares.get((name, cohort.scope, kind), {})
        return shamir.combine(held, cohort.graph.degree, cohort.graph.threshold)

    total = expand((rebuilt(name, SELF_MASK) for name in keys), bound_to, length, parameters)
    for name in set(dropped).intersection(cohort.members):
        peers = {peer: keys[peer] for peer in cohort.graph.neighbours(name) if peer in keys}
        key = exchange_key(rebuilt(name, MASK_KEY))
        # The survivors' side of each of these masks has the other sign.
        total -= pairwise_masks(name, key, peers, bound_to, length, parameters)
    return total
