"""Masks, which keep a single upload from whoever holds the CKKS secret key.

A pairwise mask is added by one site and subtracted by the other. A self mask cancels with nothing:
it keeps a late upload closed after the site's pairwise masks have been rebuilt without it.
"""

import hashlib
from collections.abc import Iterable, Mapping

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from secagg.crypto import fixed_point
from secagg.crypto.fixed_point import Limbs, Values
from secagg.crypto.keys import agree, derive
from secagg.crypto.parameters import Parameters, SumError

_LARGEST_PLAIN = 2.0**46


def purpose(*parts: bytes) -> bytes:
    """What a sum's masks are bound to. One purpose must never mask two vectors of a site."""
    framed = b"".join([len(part).to_bytes(4) + part for part in parts])
    return b"secagg mask v1\0" + hashlib.sha256(framed).digest()


def mask(values: Values, masks: Limbs, members: int, parameters: Parameters) -> Limbs:
    """`values` and a member count of 1, plus `masks`, for a sum of up to `members` sites."""
    if members > parameters.largest_pool:
        raise SumError("the sum has too many sites for the run's parameters")
    limbs = fixed_point.encode(np.append(values, 1.0), parameters.limb_bits, members)
    return fixed_point.reduce(limbs + masks, parameters.limb_bits)


def unmasked(values: Values, parameters: Parameters) -> Values:
    """The plain mode's slots: `values` as they are, and a member count of 1."""
    # Past the second limit, float64's own rounding in the encoder would spoil the member count.
    limit = min(parameters.slot_limit, _LARGEST_PLAIN / parameters.largest_pool)
    if not (np.abs(values) < limit).all():
        raise SumError(
            f"a value is not within ±{limit:.1e}, and would overflow in the plain mode; "
            "use larger units, more modulus bits or a smaller scale"
        )
    return np.append(values, 1.0)


def pairwise_masks(
    name: str,
    key: X25519PrivateKey,
    peers: Mapping[str, bytes],
    bound_to: bytes,
    length: int,
    parameters: Parameters,
) -> Limbs:
    """The total of a site's masks with these peers, each given by its public key."""
    added = (agree(key, public) for peer, public in peers.items() if name < peer)
    taken = (agree(key, public) for peer, public in peers.items() if name > peer)
    return expand(added, bound_to, length, parameters) - expand(taken, bound_to, length, parameters)


def expand(seeds: Iterable[bytes], bound_to: bytes, length: int, parameters: Parameters) -> Limbs:
    """The total of these seeds' masks, for `length` values and the member count."""
    total = np.zeros((length + 1) * parameters.limbs, np.int64)
    limbs = np.empty(total.size, f"<u{parameters.limb_bits // 8}")
    zeros, stream = bytes(limbs.nbytes), limbs.data.cast("B")
    for seed in seeds:
        # The key makes this one stream only, so a fixed nonce is safe.
        cipher = Cipher(algorithms.ChaCha20(derive(seed, bound_to), bytes(16)), None)
        cipher.encryptor().update_into(zeros, stream)
        total += limbs
    return total.reshape(length + 1, parameters.limbs)
