"""A stand-in for CKKS that adds the masked limbs in the clear, so that many runs fit in a test."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from secagg.crypto.cards import Card, is_exchange_key
from secagg.crypto.secret import SecretKey
from secagg.protocol.messages import verify


@dataclass
class ClearSum:
    limbs: np.ndarray

    def __add__(self, other):
        return ClearSum(self.limbs + other.limbs)

    def serialise(self):
        return [self.limbs.tobytes()]


class ClearPublicKey:
    def __init__(self, context, parameters):
        self.parameters = parameters

    def encrypt(self, limbs):
        return [limbs.tobytes()]

    def load(self, ciphertexts, length):
        return ClearSum(np.frombuffer(ciphertexts[0], np.int64).reshape(length + 1, -1))


class ClearSecretKey(SecretKey):
    def __init__(self, parameters):
        self.public_context, self.public_key = b"", ClearPublicKey(b"", parameters)

    def decrypt_limbs(self, ciphertexts, length):
        return self.public_key.load(ciphertexts, length).limbs


def use_clear_keys(patch):
    for role in ("aggregator", "site"):
        patch.setattr(f"secagg.protocol.{role}.PublicKey", ClearPublicKey)
    # Several parties check each message, again after every restart, and always get the same answer.
    checked = {}

    def verify_once(signed, config, run):
        key = signed.message, signed.signature, id(config), run
        if key not in checked:
            if len(checked) > 512:
                checked.clear()
            checked[key] = (
                verify(signed, config, run),
                config,
            )  # Held, so that its id stays its own.
        return checked[key][0]

    for role in ("aggregator", "notices"):
        patch.setattr(f"secagg.protocol.{role}.verify", verify_once)
    patch.setattr(Card, "signed", lru_cache(256)(Card.signed))
    patch.setattr("secagg.protocol.aggregator.is_exchange_key", lru_cache(256)(is_exchange_key))
    return ClearSecretKey
