"""Keys from secrets: HKDF-SHA256 and X25519."""

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from secagg.crypto.parameters import SumError

KEY_BYTES = 32
_SHA256 = SHA256()


def derive(secret: bytes, purpose: bytes) -> bytes:
    """A key that says nothing of the secret, nor of its keys for other purposes."""
    return HKDF(_SHA256, KEY_BYTES, None, purpose).derive(secret)


def exchange_key(secret: bytes) -> X25519PrivateKey:
    """The X25519 key whose private bytes these are."""
    return X25519PrivateKey.from_private_bytes(secret)


def public_bytes(key: X25519PrivateKey) -> bytes:
    """The public half, as messages hold it."""
    return key.public_key().public_bytes_raw()


def agree(key: X25519PrivateKey, public: bytes) -> bytes:
    """The secret that two parties share."""
    try:
        return key.exchange(X25519PublicKey.from_public_bytes(public))
    except ValueError:
        raise SumError("another site has no usable key") from None
