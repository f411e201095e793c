"""The attacks on ciphertexts, by the aggregator and the analyst together.

They decrypt single uploads, and take off every mask whose secret the shares of any round give them.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from estimators.inputs import Vector
from estimators.site.layout import unpack
from secagg.crypto import fixed_point, shamir
from secagg.crypto.fixed_point import Limbs
from secagg.crypto.keys import exchange_key, public_bytes
from secagg.crypto.masks import expand, pairwise_masks
from secagg.crypto.parameters import SumError
from secagg.parties.conversion import reference_from
from secagg.privacy.audit.knowledge import TOGETHER
from secagg.privacy.drill.attacks import SUMMARY, TOTALS
from secagg.privacy.drill.draws import MEANS, NETWORK, POOL
from secagg.privacy.drill.holding import Guess
from secagg.privacy.drill.seen import Seen
from secagg.protocol.config import Level, site_name
from secagg.protocol.keyring import SELF_MASK, mask_key_of
from secagg.protocol.messages import UPLOAD_ROUNDS
from secagg.protocol.pools import Pool
from secagg.protocol.recovery import gather_shares
from secagg.wire import secagg_pb2 as wire

POOL_MEANS: Level = wire.ROUND_MEANS, wire.SCOPE_POOL
UPLOADS = {
    MEANS: "first-round sums",
    POOL_MEANS: "first-round sums",
    NETWORK: "part in the network's sums",
    POOL: SUMMARY,
}
SCALED = "totals of its covariates and outcomes"


class Opener:
    """Every secret that recovery revealed, whichever sum it was meant for."""

    def __init__(self, run: Seen) -> None:
        self._run, self._plan = run, run.plan()
        self._enrolments = {
            site_name(message.sender): message.body.enrolment
            for message in run.messages
            if message.kind == "enrolment"
        }
        self._seeds: defaultdict[str, dict[Level, bytes]] = defaultdict(dict)
        self._keys: dict[bytes, X25519PrivateKey] = {}
        for round_ in UPLOAD_ROUNDS:
            self._rebuild(round_)

    def values(self, limbs: Limbs) -> Vector:
        """Decode, without the check that the masks are gone."""
        if self._run.config.ckks.plain:
            return np.asarray(limbs[:-1], dtype=np.float64)
        return fixed_point.decode(limbs, self._run.config.parameters.limb_bits)[:-1]

    def limbs(self, site: str, level: Level, vector: wire.EncryptedVector) -> Limbs:
        """One upload, less all the masks that can be made."""
        config = self._run.config
        if config.ckks.plain:
            slots = self._run.key.decrypt_slots(vector.ciphertexts, length := config.length(*level))
            return slots[: length + 1]  # type: ignore[return-value]
        limbs = self._run.key.decrypt_limbs(vector.ciphertexts, config.length(*level))
        if config.recovery is None:
            return limbs
        shape = self._run.purposes[site, level], config.length(*level), config.parameters
        cohort = self._plan.cohort(site, level[1])
        assert cohort is not None
        own = mask_key_of(self._enrolments[site], config, level)
        for peer in cohort.graph.neighbours(site):
            theirs = mask_key_of(self._enrolments[peer], config, level)
            if own in self._keys:
                limbs -= pairwise_masks(site, self._keys[own], {peer: theirs}, *shape)
            elif theirs in self._keys:
                limbs += pairwise_masks(peer, self._keys[theirs], {site: own}, *shape)
        seeds = self._seeds[site]
        for tried in (limbs, *(limbs - expand([seed], *shape) for seed in seeds.values())):
            # An upload ends in a count of one member.
            if fixed_point.decode(tried[-1:], config.parameters.limb_bits)[0] == 1:
                return tried
        return limbs - expand([seeds[level]] if level in seeds else [], *shape)

    def _rebuild(self, round_: wire.Round) -> None:
        messages = (one.body for one in self._run.messages if one.kind == "unmasking")
        answers = [body.unmasking for body in messages if body.round == round_]
        gathered = gather_shares(answers, exchange_key(self._run.unmasking_secret))
        for (site, scope, kind), shares in gathered.items():
            cohort = self._plan.cohort(site, scope)
            assert cohort is not None
            with suppress(SumError):
                secret = shamir.combine(shares, cohort.graph.degree, cohort.graph.threshold)
                if kind == SELF_MASK:
                    self._seeds[site][round_, scope] = secret
                else:
                    self._keys[public_bytes(exchange_key(secret))] = exchange_key(secret)


def open_uploads(run: Seen, *, late: bool = False) -> Iterator[Guess]:
    """Open each upload that came in time, or each that came late."""
    opener = Opener(run)
    for site, level, vector in run.uploads(late=late):
        values = opener.values(opener.limbs(site, level, vector))
        yield Guess(TOGETHER, site, UPLOADS[level], values)


def read_unscaled(run: Seen, site: str) -> Iterator[Guess]:
    """The site's pool mates were handed a far larger scale, so their numbers all but vanish."""
    opener = Opener(run)
    if parts := [opener.limbs(*upload) for upload in run.uploads() if upload[1] == POOL]:
        yield Guess(TOGETHER, site, SCALED, scaled_part(run, opener.values(np.sum(parts, axis=0))))


def scaled_part(run: Seen, vector: Vector) -> Vector:
    """The numbers in a pool's sum that shrink as the scale grows: Σz and Σφ, or else wθ."""
    layout = run.config.layouts[POOL]
    segments = dict(zip(layout, np.split(vector, np.cumsum(list(layout.values()))), strict=False))
    return segments["totals" if "totals" in segments else "estimates"]


def exact_totals(run: Seen) -> list[tuple[Pool, Vector]]:
    """n and Σx of every exact sum that the analyst was sent, in both rounds."""
    sums = []
    for body in (message.body for message in run.messages if message.kind == "pool_sum"):
        total, length = body.pool_sum.sum, run.config.length(body.round, wire.SCOPE_POOL)
        values = run.key.decrypt_sum(total.ciphertexts, length, len(total.pool.members))
        sums.append((tuple(total.pool.members), _totals(run, body.round, values)))
    return sums


def around_broken_pool(run: Seen) -> Iterator[Guess]:
    """Add the exact uploads of a broken pool, and subtract them from its first-round sum."""
    opener, before = Opener(run), exact_totals(run)
    for site, _, late in run.uploads(late=True):
        pool = tuple(late.pool.members)
        stayed = [opener.limbs(*one) for one in run.uploads() if one[1] == POOL and one[0] in pool]
        if stayed:
            after = _totals(run, wire.ROUND_SUMMARIES, opener.values(np.sum(stayed, axis=0)))
            yield Guess(TOGETHER, site, TOTALS, dict(before)[pool] - after)


def _totals(run: Seen, round_: wire.Round, vector: Vector) -> Vector:
    features = len(run.model.features)
    if round_ == wire.ROUND_MEANS:
        return vector[: 1 + features]
    sums = unpack(vector[None], run.model)
    n, reference = sums.patients.sum(), reference_from(run.first("reference").reference)
    x = sums.z[0, :features] * reference.scale[:features] + n * reference.centre[:features]
    return np.append(n, x)
