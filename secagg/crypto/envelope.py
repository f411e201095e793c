"""Check serialised keys and ciphertexts before TenSEAL sees them.

TenSEAL and SEAL trust their input: a missing size crashes the process, and compressed data is
inflated without a bound. So nothing received is passed on. It is inflated here to the one length
it may have, compared field by field with the one shape it may have, and wrapped afresh.
"""

import struct
from functools import cache

import numpy as np
import tenseal
import zstandard
from google.protobuf.message import DecodeError
from tenseal import sealapi

from secagg.crypto.parameters import Ckks, SumError
from secagg.wire import envelope_pb2 as envelope

# SEAL's header: magic, header length, major and minor version, compression, padding, length.
_HEADER = struct.Struct("<HBBBBHQ")
_MAGIC = 0xA15E
_UNCOMPRESSED, _ZSTD = 0, 2
_CKKS = 2
# A ciphertext: parameter id, NTT flag, polynomials, degree, primes, scale, correction factor.
_METADATA = struct.Struct("<4QBQQQdQ")
_WORD = struct.Struct("<Q")


def checked_vector(data: bytes, scale: float, ckks: Ckks) -> bytes:
    """A received CKKS vector, in a form that is safe to load."""
    sizes = [ckks.slots]
    try:
        vector = envelope.Vector.FromString(data)
    except DecodeError:
        raise SumError("the ciphertext is malformed") from None
    if vector.sizes != sizes or len(vector.ciphertexts) != 1 or vector.scale != scale:
        raise SumError("the ciphertext is empty or has the wrong size or scale")
    ciphertext = _checked_polynomials(
        vector.ciphertexts[0], "ciphertext", ckks, len(ckks.moduli) - 1, scale
    )
    return envelope.Vector(sizes=sizes, ciphertexts=[ciphertext], scale=scale).SerializeToString()


def checked_context(data: bytes, scale: float, ckks: Ckks) -> bytes:
    """A received public context, in a form that is safe to load."""
    try:
        context = envelope.Context.FromString(data)
    except DecodeError:
        raise SumError("the context is malformed") from None
    if context.HasField("secret_part"):
        raise SumError("the context holds a secret key")
    context.DiscardUnknownFields()
    if context.SerializeToString() != data or context.public_part.scale != scale:
        raise SumError("the context holds more than a public key, or has the wrong scale")
    # The key names its parameters by hash, so the sender's copy of them is never parsed.
    key = _checked_polynomials(
        context.public_part.public_key, "public key", ckks, len(ckks.moduli), 1.0
    )
    return _context(ckks, envelope.PublicPart(public_key=key, scale=scale))


def prepare_checks() -> None:
    """Work out the constants that the checks need, which otherwise waits for their first use."""
    _parameter_ids(Ckks())


def _checked_polynomials(
    blob: bytes, what: str, ckks: Ckks, prime_count: int, scale: float
) -> bytes:
    """Two polynomials modulo our first `prime_count` primes, as an uncompressed SEAL object."""
    degree, identifier = ckks.degree, _parameter_ids(ckks)[prime_count]
    words = 2 * prime_count * degree
    metadata = _METADATA.pack(*identifier, 1, 2, degree, prime_count, scale, 1)
    start = len(metadata) + _HEADER.size
    body = _inflate(blob, start + _WORD.size * (1 + words))
    if body is None:
        raise SumError(f"the {what} is truncated or malformed")
    if not body.startswith(metadata) or _WORD.unpack_from(body, start) != (words,):
        raise SumError(f"the {what} was not made with this study's parameters")
    residues = np.frombuffer(body, "<u8", offset=start + _WORD.size).reshape(2, prime_count, degree)
    primes = np.array(ckks.primes[:prime_count], dtype=np.uint64)
    # With its second polynomial zero, a ciphertext or a key would hide nothing.
    if (residues.max(axis=2) >= primes).any() or not residues[1].any():
        raise SumError(f"the {what} holds impossible coefficients")
    return _seal_object(metadata + _seal_object(body[start:]))


def _inflate(blob: bytes, length: int) -> bytes | None:
    """The body of a SEAL object, if it has exactly this length."""
    if len(blob) < _HEADER.size:
        return None
    magic, header_size, _, _, compression, _, size = _HEADER.unpack_from(blob)
    if (magic, header_size, size) != (_MAGIC, _HEADER.size, len(blob)):
        return None
    body = blob[_HEADER.size :]
    if compression == _ZSTD:
        try:
            if zstandard.frame_content_size(body) not in (length, -1):
                return None
            body = zstandard.ZstdDecompressor().decompress(
                body, max_output_size=length, allow_extra_data=False
            )
        except zstandard.ZstdError:
            return None
    elif compression != _UNCOMPRESSED:
        return None
    return body if len(body) == length else None


def _seal_object(body: bytes) -> bytes:
    size = _HEADER.size + len(body)
    return _HEADER.pack(_MAGIC, _HEADER.size, *seal_version(), _UNCOMPRESSED, 0, size) + body


def _context(ckks: Ckks, public_part: envelope.PublicPart) -> bytes:
    moduli = b"".join(_seal_object(_WORD.pack(modulus)) for modulus in (*ckks.primes, 0))
    parameters = _seal_object(struct.pack("<BQQ", _CKKS, ckks.degree, len(ckks.primes)) + moduli)
    return envelope.Context(parameters=parameters, public_part=public_part).SerializeToString()


@cache
def seal_version() -> tuple[int, int]:
    """The major and minor version of the SEAL inside TenSEAL."""
    header = sealapi.Serialization.SEALHeader()
    return header.version_major, header.version_minor


@cache
def _parameter_ids(ckks: Ckks) -> dict[int, list[int]]:
    """SEAL's hash of our parameters, by the number of primes in use."""
    keyless = tenseal.context_from(_context(ckks, envelope.PublicPart()), n_threads=1)
    chain = keyless.seal_context().data
    return {len(ckks.moduli) - 1: chain.first_parms_id(), len(ckks.moduli): chain.key_parms_id()}
