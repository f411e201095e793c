"""Noise as a function of a key, so that one question always gets one answer.

Fresh noise on every asking could be averaged away. The draws are only as secret as the key.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.inputs import Vector


@dataclass(frozen=True)
class KeyedNoise:
    """A `Noise` whose draws are keyed BLAKE2b of the label and the name."""

    key: bytes = field(repr=False)

    def __call__(self, label: str, names: Sequence[str]) -> Vector:
        from scipy.special import ndtri  # Slow to load, and most parties draw no noise.

        start = hashlib.blake2b(json.dumps(label).encode(), key=self.key, digest_size=8)
        # Users choose column names, and two values that shared a draw would subtract it away.
        seen: Counter[str] = Counter()
        words = []
        for name in names:
            seen[name] += 1
            draw = start.copy()
            draw.update(f"{seen[name]} {name}".encode())
            words.append(draw.digest())
        uniform = ((np.frombuffer(b"".join(words), "<u8") >> 12) + 0.5) / 2**52
        return np.asarray(ndtri(uniform), dtype=np.float64)


def seeded_noise(*public: str | int) -> KeyedNoise:
    """Noise that anyone can make again, for rehearsals and simulations. It protects nothing."""
    return KeyedNoise(hashlib.sha256(json.dumps(public).encode()).digest())
