"""The analyst's CKKS secret key. The aggregator's code may not import this module."""

from collections.abc import Sequence

import numpy as np
import tenseal

from secagg.crypto import fixed_point
from secagg.crypto.fixed_point import Limbs, Values
from secagg.crypto.parameters import NOISE_LIMIT, Parameters, SumError
from secagg.crypto.public import PublicKey


class SecretKey:
    """Decrypts sums. Outside the plain mode only rounded integers leave it, never their noise."""

    def __init__(self, parameters: Parameters, exported: bytes | None = None) -> None:
        """A fresh key from the operating system's randomness, or one that was exported."""
        if exported is None:
            self._context = tenseal.context(
                tenseal.SCHEME_TYPE.CKKS,
                parameters.ckks.degree,
                coeff_mod_bit_sizes=list(parameters.ckks.moduli),
                n_threads=1,
            )
            self._context.global_scale = parameters.scale
        else:
            self._context = tenseal.context_from(exported, n_threads=1)
        # Not make_context_public(), which leaves a working decryptor in the object.
        self.public_context = self._serialise(secret=False)
        self.public_key = PublicKey(self.public_context, parameters)

    def export_secret(self) -> bytes:
        """The one way for the secret to leave this object."""
        return self._serialise(secret=True)

    def decrypt_sum(
        self, ciphertexts: Sequence[bytes], length: int, members: int, masks: Limbs | int = 0
    ) -> Values:
        """The sum of `members` uploads, less the `masks` left on it; or else an error."""
        parameters = self.public_key.parameters
        if parameters.ckks.plain:
            values, slack = self.decrypt_slots(ciphertexts, length)[: length + 1], NOISE_LIMIT
        else:
            limbs = self.decrypt_limbs(ciphertexts, length) - masks
            values, slack = fixed_point.decode(limbs, parameters.limb_bits), 0.0
        if not abs(values[-1] - members) <= slack:
            raise SumError("the masks did not cancel: a member is missing, repeated or foreign")
        return values[:-1]

    def decrypt_limbs(self, ciphertexts: Sequence[bytes], length: int) -> Limbs:
        """What lies under the encryption: limbs, with any masks that did not cancel."""
        parameters, slots = self.public_key.parameters, self.decrypt_slots(ciphertexts, length)
        rounded = np.rint(slots)
        ceiling = parameters.largest_pool << parameters.limb_bits
        exact = (np.abs(slots - rounded) < NOISE_LIMIT) & (rounded >= 0) & (rounded < ceiling)
        if not exact.all():
            raise SumError("the sum does not decrypt to integers: a wrong key, or an overflow")
        used = rounded[: (length + 1) * parameters.limbs]
        return np.asarray(used, dtype=np.int64).reshape(-1, parameters.limbs)

    def decrypt_slots(self, ciphertexts: Sequence[bytes], length: int) -> Values:
        """Every slot, with its noise. Beside the ciphertexts, that noise can give away the key."""
        chunks, secret = (
            self.public_key.load(ciphertexts, length).chunks,
            self._context.secret_key(),
        )
        return np.concatenate([chunk.decrypt(secret) for chunk in chunks])

    def _serialise(self, *, secret: bool) -> bytes:
        return bytes(
            self._context.serialize(
                save_public_key=True,
                save_secret_key=secret,
                save_galois_keys=False,
                save_relin_keys=False,
            )
        )
