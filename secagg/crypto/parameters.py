"""CKKS parameters: those that a study chooses, and the packing that follows from its size."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import ceil, log2, prod, sqrt

DEGREE = 4096
MODULUS_BITS = (60, 49)
"""109 bits in all: the most that SEAL allows at this degree for 128-bit classical security."""
SECURITY_BITS = 128
SECURE_MODULUS_BITS = {2048: 54, 4096: 109, 8192: 218, 16384: 438, 32768: 881}
"""By degree: SEAL's limits for that security."""

VALUE_BITS = 160
FRACTION_BITS = 64
MAX_POOL = 2**14

NOISE_LIMIT = 0.25
"""A decrypted slot further than this from its integer is an error."""

_USUAL_SCALE_BITS = 30
_LARGEST_SCALE_BITS = 200
_NOISE_SDS = 24
"""A slot's noise has Laplace tails, so it passes this many SDs with a chance of 2⁻⁴⁸."""


class SumError(ValueError):
    """Something that cannot be summed exactly. The message never quotes a value."""


@dataclass(frozen=True)
class Ckks:
    """The choices. Insecure ones are refused here, and ones that overflow by `Parameters`."""

    degree: int = DEGREE
    moduli: tuple[int, ...] = MODULUS_BITS
    """Each prime's bits. Only keys use the last prime."""
    scale_bits: int | None = None
    """Left out, the largest that cannot overflow, up to 30."""
    plain: bool = False
    """Encrypt floats as they are: with no masks, and with CKKS's error in the sum."""

    def __post_init__(self) -> None:
        if self.degree not in SECURE_MODULUS_BITS:
            degrees = ", ".join(map(str, SECURE_MODULUS_BITS))
            raise SumError(f"the degree must be one of {degrees}")
        if len(self.moduli) < 2 or not all(2 <= bits <= 60 for bits in self.moduli):
            raise SumError("the moduli must be two or more primes' sizes, each of up to 60 bits")
        total, most = sum(self.moduli), SECURE_MODULUS_BITS[self.degree]
        if total > most:
            enough = [degree for degree, bits in SECURE_MODULUS_BITS.items() if bits >= total]
            raise SumError(
                f"moduli of {total} bits are insecure at degree {self.degree}, where "
                f"{SECURITY_BITS}-bit security allows {most}. Use fewer bits"
                + (f", or degree {enough[0]}" if enough else "")
            )
        if self.scale_bits is not None and not 1 <= self.scale_bits <= _LARGEST_SCALE_BITS:
            raise SumError(f"the scale must have 1 to {_LARGEST_SCALE_BITS} bits")

    @property
    def slots(self) -> int:
        """Numbers in one ciphertext."""
        return self.degree // 2

    @property
    def primes(self) -> tuple[int, ...]:
        """The primes that SEAL picks for these sizes."""
        return _primes(self.degree, self.moduli)

    @property
    def ciphertext_bytes(self) -> int:
        """At most: two polynomials of 8-byte residues, and a little for framing."""
        return ceil(2 * self.degree * (len(self.moduli) - 1) * 8 * 1.01)


@dataclass(frozen=True)
class Parameters:
    """How values are laid into slots so that no sum of up to `largest_pool` can overflow."""

    largest_pool: int
    ckks: Ckks = Ckks()

    def __post_init__(self) -> None:
        if not 1 <= self.largest_pool <= MAX_POOL:
            raise SumError(f"a pool holds 1 to {MAX_POOL} sites")
        if problem := self._misfit(self.limb_bits):
            raise SumError(problem)

    @cached_property
    def limb_bits(self) -> int:
        """Wide limbs where they fit. Past 64 sites, those of the default moduli would not."""
        return 32 if self.largest_pool <= 64 and not self._misfit(32) else 16

    @property
    def scale_bits(self) -> int:
        """The scale is 2 to this power."""
        return self._scale_bits(self.limb_bits)

    @property
    def scale(self) -> float:
        """What slots are multiplied by before they are rounded to a polynomial."""
        return 2.0**self.scale_bits

    @property
    def slot_limit(self) -> float:
        """Below this magnitude, no sum of slots overflows."""
        return 2.0 ** (self._room_bits - self.scale_bits)

    @property
    def limbs(self) -> int:
        """Slots for each value."""
        return 1 if self.ckks.plain else VALUE_BITS // self.limb_bits

    def ciphertexts(self, length: int) -> int:
        """Ciphertexts for `length` values and the member count."""
        return -(-(length + 1) * self.limbs // self.ckks.slots)

    @cached_property
    def _room_bits(self) -> int:
        """For one site's slot times the scale. One bit is the sign and one is left for noise."""
        carry_bits = (self.largest_pool - 1).bit_length()
        return prod(self.ckks.primes[:-1]).bit_length() - 2 - carry_bits

    def _scale_bits(self, limb_bits: int) -> int:
        return self.ckks.scale_bits or min(_USUAL_SCALE_BITS, self._most_scale_bits(limb_bits))

    def _most_scale_bits(self, limb_bits: int) -> int:
        # A plain slot must hold at least the member count's 1.
        return self._room_bits - (1 if self.ckks.plain else limb_bits)

    def _misfit(self, limb_bits: int) -> str:
        """A fresh slot's noise has an SD of degree / 6, over the scale."""
        sites, chosen = self.largest_pool, self._scale_bits(limb_bits)
        least = ceil(log2(_NOISE_SDS * self.ckks.degree / 6 * sqrt(sites) / NOISE_LIMIT))
        most = self._most_scale_bits(limb_bits)
        if most < least:
            return (
                f"a sum of {sites} sites would overflow these moduli at any scale that outweighs "
                f"the noise. Those before the last need {least - most} more bits"
            )
        remedy = f"Use {least} to {most} bits for the scale"
        if chosen > most:
            return f"a sum of {sites} sites would overflow at a scale of 2^{chosen}. {remedy}"
        if chosen < least:
            return f"noise would spoil a sum of {sites} sites at a scale of 2^{chosen}. {remedy}"
        return ""


@cache
def _primes(degree: int, moduli: tuple[int, ...]) -> tuple[int, ...]:
    from tenseal import sealapi  # Reading a study file should not load it.

    try:
        return tuple(prime.value() for prime in sealapi.CoeffModulus.Create(degree, moduli))
    except (RuntimeError, ValueError):
        raise SumError(
            f"too few primes of {min(moduli)} bits suit degree {degree}. Use larger moduli"
        ) from None
