"""Shamir's secret sharing (CACM 1979), for 32-byte secrets.

A secret is the value at 0 of a random polynomial of degree t − 1, and a share is its value at
another point. Any t shares give the secret, and fewer say nothing of it.
"""

import secrets
from collections.abc import Mapping
from itertools import accumulate
from math import comb, prod

from secagg.crypto.keys import KEY_BYTES
from secagg.crypto.parameters import SumError

PRIME = 2**256 + 297
"""The first prime above every secret."""
_SHARE_BYTES = KEY_BYTES + 1
_DRAW_BYTES = 2 * KEY_BYTES
"""Reduced modulo the prime, so many random bytes are within 2⁻²⁵⁵ of uniform."""


def split(secret: bytes, holders: int, threshold: int) -> dict[int, bytes]:
    """Shares at the points 1 to `holders`, from the operating system's randomness.

    The polynomial is drawn as Σ cⱼ (x choose j), which is as uniform as Σ cⱼ xʲ. Each cⱼ is its
    j-th difference at 0, so running sums give its values with no product.
    """
    drawn = secrets.token_bytes(_DRAW_BYTES * (threshold - 1))
    differences = [int.from_bytes(secret)] + [
        int.from_bytes(drawn[at : at + _DRAW_BYTES]) % PRIME
        for at in range(0, len(drawn), _DRAW_BYTES)
    ]
    values = [0] * (holders + 1 - threshold)
    for difference in reversed(differences):
        values = list(accumulate(values, initial=difference))
    return {x: (values[x] % PRIME).to_bytes(_SHARE_BYTES) for x in range(1, holders + 1)}


def combine(shares: Mapping[int, bytes], holders: int, threshold: int) -> bytes:
    """The secret, by Lagrange interpolation. Wrong shares give a wrong secret.

    Among the points 1 to k, x has the weight ±(k choose x). Each point m that is missing multiplies
    that by (m − x)/m.
    """
    points = [x for x in range(1, holders + 1) if x in shares][:threshold]
    if len(points) < threshold:
        raise SumError("too few shares came to rebuild a mask")
    last = points[-1]
    missing, total = [m for m in range(1, last) if m not in shares], 0
    for x in points:
        weight = comb(last, x) * prod([m - x for m in missing])
        total += (weight if x % 2 else -weight) * int.from_bytes(shares[x])
    secret = total * pow(prod(missing), -1, PRIME) % PRIME
    return secret.to_bytes(_SHARE_BYTES)[-KEY_BYTES:]
