"""`secure_sum`: the protocol of a study's network-wide sum, on any vectors."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from secagg.crypto import fixed_point, masks
from secagg.crypto.parameters import DEGREE, MODULUS_BITS, Parameters, SumError
from secagg.errors import InputError, RunError
from secagg.protocol.config import Recovery
from secagg.protocol.one_sum import STEPS, add_up
from secagg.protocol.pools import DEFAULT_SHARE, SAFE_POOL, dropouts_allowed
from secagg.study.encryption import check_fit
from secagg.study.options import Options
from secagg.study.settings import validated
from sites.text import suggestion

_MOST_PARTIES = 2000
"""Each keeps its own roster of them all, so that the costs are those of separate machines."""


@dataclass(frozen=True, eq=False, repr=False)
class Sum:
    """What the analyst decrypted, and what that cost."""

    total: NDArray[np.float64]
    members: tuple[str, ...]
    """The parties whose vectors are in the total."""
    costs: pd.DataFrame
    """For each `step` and `role`: its `seconds`, and the bytes `sent` and `fetched`."""

    @property
    def seconds(self) -> float:
        """All the parties' working time."""
        return float(self.costs["seconds"].sum())

    @property
    def bytes(self) -> int:
        """All the signed messages that went to the aggregator or came from it."""
        return int(self.costs["sent"].sum() + self.costs["fetched"].sum())

    def __repr__(self) -> str:
        total = np.array2string(self.total, threshold=6)
        cost = f"{self.seconds:.2f} s, {self.bytes:,} bytes"
        return f"<Sum of {len(self.members)} parties: {total}, {cost}>"


def secure_sum(
    vectors: Mapping[str, ArrayLike],
    *,
    drop: Collection[str] = (),
    collusion: float = DEFAULT_SHARE,
    dropouts: float | None = None,
    ckks_degree: int = DEGREE,
    ckks_moduli: Sequence[int] = MODULUS_BITS,
    ckks_scale_bits: int | None = None,
    ckks_plain: bool = False,
    allow_exposure: bool = False,
) -> Sum:
    """Add the parties' vectors under real masks and CKKS, in this process and with no noise.

    `drop` names parties that vanish after the key exchange and before they upload. `dropouts` is
    the share that may: by default a tenth, or as many as `drop` names. The other keywords are a
    study's. The total is exact to 2⁻⁶⁴ a party, unless `ckks_plain` is set.

    Raises `InputError` for bad vectors or parameters, and `RunError` if too many drop out.
    """
    if not hasattr(vectors, "items"):
        raise InputError("Give the vectors by name, as in {'A': [1, 2], 'B': [3, 4], 'C': [5, 6]}.")
    given = dict(vectors.items())
    if not SAFE_POOL <= len(given) <= _MOST_PARTIES:
        raise InputError(
            f"A secure sum takes {SAFE_POOL} to {_MOST_PARTIES:,} parties, and there are "
            f"{len(given)}. With two, each could subtract itself from the total."
        )
    gone = {drop} if isinstance(drop, str) else set(drop)
    for name in gone - given.keys():
        raise InputError(f"No party is named {name!r}. {suggestion(str(name), map(str, given))}")
    if dropouts is None:
        dropouts = min(max(DEFAULT_SHARE, len(gone) / len(given)), 0.5)
    settings = {"collusion": collusion, "dropouts": dropouts, "allow_exposure": allow_exposure}
    ckks = {"degree": ckks_degree, "moduli": ckks_moduli, "scale_bits": ckks_scale_bits}
    ckks_keys = {f"ckks_{key}": value for key, value in (ckks | {"plain": ckks_plain}).items()}
    options = validated(Options, settings | ckks_keys)
    check_fit(options.ckks, len(given))
    if len(gone) > (allowed := dropouts_allowed(options.dropouts, len(given), SAFE_POOL)):
        raise RunError(
            f"Too many dropouts: {len(gone)} of {len(given)} parties, and this sum can lose "
            f"{allowed}. It keeps {SAFE_POOL} parties, over half of them, and its `dropouts` share."
        )
    parameters = Parameters(len(given), options.ckks)
    checked = [_checked(name, vector, parameters) for name, vector in given.items()]
    if len(lengths := sorted(set(map(len, checked)))) > 1:
        raise InputError(f"The vectors differ in length, from {lengths[0]:,} to {lengths[-1]:,}.")
    # By place, so that any key of a dict will do for a name.
    placed = {str(place): vector for place, vector in enumerate(checked)}
    lost = {str(place) for place, name in enumerate(given) if name in gone}
    recovery = Recovery(options.collusion, options.dropouts)
    try:
        total, costs = add_up(placed, lost, recovery, options.ckks)
    except SumError as error:
        raise RunError(f"The sum could not finish: {error}.") from None
    rows = [
        (*key, costs.seconds[key], costs.sent[key], costs.fetched[key])
        for key in sorted(costs.seconds, key=lambda key: STEPS.index(key[0]))
    ]
    table = pd.DataFrame(rows, columns=["step", "role", "seconds", "sent", "fetched"])
    return Sum(total, tuple(name for name in given if name not in gone), table)


def _checked(name: str, vector: ArrayLike, parameters: Parameters) -> NDArray[np.float64]:
    """In a run, a site whose values do not fit would withdraw, and count as a dropout."""
    try:
        array = np.asarray(vector)
        if array.ndim != 1 or not array.size or array.dtype.kind not in "biuf":
            raise ValueError
    except ValueError:
        raise InputError(f"The vector of {name!r} is not a 1-D array of real numbers.") from None
    values = array.astype(np.float64)
    try:
        if np.ma.is_masked(vector) or not np.isfinite(values).all():
            raise SumError("a value is missing or not finite")
        if array.dtype.kind in "iu" and values.tolist() != array.tolist():
            raise SumError("a whole number is too large for float64 to hold exactly")
        if parameters.ckks.plain:
            masks.unmasked(values, parameters)
        else:
            fixed_point.encode(values, parameters.limb_bits, parameters.largest_pool)
    except SumError as error:
        raise InputError(f"In the vector of {name!r}, {error}.") from None
    return values
