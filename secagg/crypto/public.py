"""The public side of CKKS: encrypting and adding. Nothing here can decrypt."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import tenseal

from secagg.crypto.envelope import checked_context, checked_vector
from secagg.crypto.fixed_point import Limbs, Values
from secagg.crypto.parameters import Parameters, SumError


@dataclass(frozen=True)
class Encrypted:
    """An upload, or a sum of uploads."""

    chunks: tuple[tenseal.CKKSVector, ...]

    def __add__(self, other: "Encrypted") -> "Encrypted":
        pairs = zip(self.chunks, other.chunks, strict=True)
        try:
            return Encrypted(tuple(left + right for left, right in pairs))
        except RuntimeError:
            raise SumError("the ciphertexts cancel each other") from None

    def serialise(self) -> list[bytes]:
        """The ciphertexts, for the wire."""
        return [chunk.serialize() for chunk in self.chunks]


class PublicKey:
    """A run's CKKS public key. A context that holds a secret key is refused."""

    def __init__(self, context: bytes, parameters: Parameters) -> None:
        self.parameters = parameters
        self._context = _load_context(context, parameters)

    def encrypt(self, limbs: Limbs | Values) -> list[bytes]:
        """One limb a slot. Chunks are cut here, since TenSEAL prints when it has to."""
        width = self.parameters.ckks.slots
        slots = np.zeros(-(-limbs.size // width) * width)
        slots[: limbs.size] = limbs.ravel()
        # The native constructor skips a copy through PlainTensor, a third of the cost.
        native = tenseal._ts_cpp.CKKSVector
        return [
            native(self._context.data, chunk).serialize()
            for chunk in slots.reshape(-1, width).tolist()
        ]

    def load(self, ciphertexts: Sequence[bytes], length: int) -> Encrypted:
        """Check and load the ciphertexts of a vector of `length` values."""
        expected = self.parameters.ciphertexts(length)
        if len(ciphertexts) != expected:
            raise SumError(f"{len(ciphertexts)} ciphertexts came where {expected} belong")
        scale, ckks = self.parameters.scale, self.parameters.ckks
        checked = (checked_vector(data, scale, ckks) for data in ciphertexts)
        return Encrypted(tuple(tenseal.ckks_vector_from(self._context, data) for data in checked))


@lru_cache(maxsize=2)
def _load_context(data: bytes, parameters: Parameters) -> tenseal.Context:
    """Cached, because sites that share a process share the run's key."""
    checked = checked_context(data, parameters.scale, parameters.ckks)
    return tenseal.context_from(checked, n_threads=1)
