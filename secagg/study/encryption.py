"""The options that choose CKKS parameters. A study and `secure_sum` take the same ones."""

from typing import Self

from pydantic import field_validator, model_validator

from secagg.crypto.parameters import DEGREE, MODULUS_BITS, Ckks, Parameters, SumError
from secagg.errors import InputError
from secagg.study.settings import Settings

PLAIN_EXPOSURE = (
    "plain CKKS has no masks, so the aggregator and analyst together can read each site's upload"
)


class Encryption(Settings):
    """Part of the `[options]` table."""

    ckks_degree: int = DEGREE
    ckks_moduli: tuple[int, ...] = MODULUS_BITS
    ckks_scale_bits: int | None = None
    ckks_plain: bool = False

    @property
    def ckks(self) -> Ckks:
        """The choices, as the secure sum takes them."""
        return Ckks(self.ckks_degree, self.ckks_moduli, self.ckks_scale_bits, self.ckks_plain)

    @field_validator("ckks_moduli", mode="before")
    @classmethod
    def _moduli_as_typed(cls, moduli: object) -> object:
        return moduli.split(",") if isinstance(moduli, str) else moduli

    @model_validator(mode="after")
    def _secure(self) -> Self:
        try:
            _ = self.ckks
        except SumError as error:
            raise ValueError(_refusal(error)) from None
        return self


def check_fit(ckks: Ckks, sites: int) -> None:
    """Refuse parameters under which a sum of this many sites could overflow or drown in noise."""
    try:
        Parameters(sites, ckks)
    except SumError as error:
        raise InputError(f"{_refusal(error)}.") from None


def _refusal(error: SumError) -> str:
    return f"The CKKS parameters are refused: {error}"
