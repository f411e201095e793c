"""A site's one-run secrets, and the shares that let its sums survive a dropout.

This is the double masking of Bonawitz and others (CCS 2017). Every sum has its own mask key and
its own self mask. Otherwise a site that survives one round and drops out of the next would have
both secrets revealed.
"""

import secrets
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping

from google.protobuf.message import DecodeError

from secagg.crypto import shamir
from secagg.crypto.keys import KEY_BYTES, agree, derive, exchange_key, public_bytes
from secagg.crypto.masks import purpose
from secagg.crypto.parameters import SumError
from secagg.crypto.sealing import open_between, seal_between
from secagg.protocol.config import Config, Level
from secagg.protocol.messages import NONCE_BYTES
from secagg.protocol.plan import Cohort, Plan
from secagg.wire import secagg_pb2 as wire

SELF_MASK, MASK_KEY = wire.Share.SECRET_SELF_MASK, wire.Share.SECRET_MASK_KEY

_TAG_BYTES = 16

UNMASKING = b"secagg unmasking v1\0"
"""With the digest of the list that they answer, the purpose of shares sealed to the analyst."""


def new_site_secret() -> bytes:
    """What all of a site's one-run keys come from, from the operating system."""
    return secrets.token_bytes(2 * KEY_BYTES)


def mask_key_of(enrolment: wire.Enrolment, config: Config, level: Level) -> bytes:
    """A site's public key for one level's masks; empty if it has none."""
    if config.recovery is None:
        return enrolment.mask_key
    keys, place = enrolment.mask_keys, list(config.layouts).index(level)
    return keys[place] if place < len(keys) else b""


def read_shares(data: bytes) -> Iterable[wire.Share]:
    """The shares in unsealed bytes."""
    try:
        return wire.Shares.FromString(data).shares
    except DecodeError:
        raise SumError("the shares are malformed") from None


class Keyring:
    """All is derived from the one secret, so that a restarted site has the same keys."""

    def __init__(self, name: str, config: Config, secret: bytes) -> None:
        self._name, self._config, self._root = name, config, secret[:KEY_BYTES]
        self.delivery_key = exchange_key(secret[KEY_BYTES:])
        self.nonce = derive(self._root, b"nonce")[:NONCE_BYTES]
        self._share_key = exchange_key(derive(self._root, b"share key"))
        self._shared: dict[str, bytes] = {}
        """By neighbour. A site takes its neighbours' enrolments once a run."""

    def secret(self, level: Level, kind: wire.Share.Secret) -> bytes:
        """One sum's mask key or self mask. Without recovery, one key serves both rounds."""
        if self._config.recovery is None:
            return self._root
        return derive(self._root, b"sum" + bytes([*level, kind]))

    def enrolment(self) -> wire.Enrolment:
        """The public keys."""
        keys = [
            public_bytes(exchange_key(self.secret(one, MASK_KEY))) for one in self._config.layouts
        ]
        enrolment = wire.Enrolment(delivery_key=public_bytes(self.delivery_key))
        if self._config.recovery is None:
            enrolment.mask_key = keys[0]
        else:
            enrolment.mask_keys.extend(keys)
            enrolment.share_key = public_bytes(self._share_key)
        return enrolment

    def deal(self, plan: Plan, peers: Mapping[str, wire.Enrolment], tie: bytes) -> wire.Dealing:
        """Shares of both secrets of every sum, each sealed to its holder."""
        held: defaultdict[str, wire.Shares] = defaultdict(wire.Shares)
        for level in self._config.layouts:
            round_, scope = level
            cohort = plan.cohort(self._name, scope)
            assert cohort is not None
            graph = cohort.graph
            for kind in (SELF_MASK, MASK_KEY):
                shares = shamir.split(self.secret(level, kind), graph.degree, graph.threshold)
                for point, holder in enumerate(graph.neighbours(self._name), 1):
                    held[holder].shares.add(
                        round=round_, scope=scope, secret=kind, point=point, value=shares[point]
                    )
        sealed = {
            holder: seal_between(
                shares.SerializeToString(),
                self._shared_with(holder, peers[holder]),
                purpose(tie, self._name.encode(), holder.encode()),
            )
            for holder, shares in held.items()
        }
        return wire.Dealing(sealed=sealed)

    def tag(self, listed: bytes, sender: str, reader: str, peer: wire.Enrolment) -> bytes:
        """Proof, between this site and a peer, that the sender was shown this list of survivors."""
        said = purpose(b"confirmation", listed, sender.encode(), reader.encode())
        shared = self._shared_with(reader if sender == self._name else sender, peer)
        return derive(shared, said)[:_TAG_BYTES]

    def shares_for(
        self,
        round_: wire.Round,
        wanted: Mapping[Cohort, Mapping[str, wire.Share.Secret]],
        dealt: wire.Dealt,
        peers: Mapping[str, wire.Enrolment],
        tie: bytes,
    ) -> wire.Shares:
        """For each sum, this site's share of the one secret that is wanted of each neighbour."""
        kinds = {(n, one.scope, kind) for one, each in wanted.items() for n, kind in each.items()}
        released, sealed = wire.Shares(), dealt.sealed
        for dealer in sorted({name for name, _, _ in kinds}):
            bound_to = purpose(tie, dealer.encode(), self._name.encode())
            shared = self._shared_with(dealer, peers[dealer])
            for share in read_shares(open_between(sealed.get(dealer, b""), shared, bound_to)):
                if share.round == round_ and (dealer, share.scope, share.secret) in kinds:
                    share.site = dealer
                    released.shares.append(share)
        return released

    def _shared_with(self, name: str, peer: wire.Enrolment) -> bytes:
        if name not in self._shared:
            self._shared[sys.intern(name)] = agree(self._share_key, peer.share_key)
        return self._shared[name]
