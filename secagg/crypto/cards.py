"""A party's public card, which the study file pins."""

import hashlib
from base64 import b64decode
from dataclasses import dataclass

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding

TLS_NAME = "secagg.invalid"
"""The name in every certificate. Certificates are pinned, so no host name is trusted."""

_PROBE = X25519PrivateKey.from_private_bytes(bytes(32))
"""No secret: a point of low order gives zero with any key, and no other point does."""


@dataclass(frozen=True)
class Card:
    """An Ed25519 public key and a self-signed TLS certificate (DER), both in base64."""

    signing_key: str
    certificate: str

    def __post_init__(self) -> None:
        try:
            self._verifier()
            self.x509()
        except ValueError:
            raise ValueError("the card is damaged; copy it again from its owner") from None

    def x509(self) -> x509.Certificate:
        """The parsed certificate."""
        return x509.load_der_x509_certificate(b64decode(self.certificate, validate=True))

    def pem(self) -> bytes:
        """The certificate as TLS libraries take it."""
        return self.x509().public_bytes(Encoding.PEM)

    def fingerprint(self) -> str:
        """A short digest of the card, to read out over another channel."""
        digest = hashlib.sha256(f"{self.signing_key} {self.certificate}".encode()).digest()
        return digest[:16].hex(" ", 2)

    def signed(self, data: bytes, signature: bytes) -> bool:
        """Whether this card's owner made the signature."""
        try:
            self._verifier().verify(signature, data)
        except InvalidSignature:
            return False
        return True

    def _verifier(self) -> Ed25519PublicKey:
        return Ed25519PublicKey.from_public_bytes(b64decode(self.signing_key, validate=True))


def is_exchange_key(key: bytes) -> bool:
    """Whether this is an X25519 public key, and not a point that forces a known secret."""
    try:
        _PROBE.exchange(X25519PublicKey.from_public_bytes(key))
    except ValueError:
        return False
    return True
