"""Balance, effective sample sizes and warnings for one target, from sums alone."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimators.inputs import Array, Matrix, Model, Vector
from estimators.network.combine import Combination
from estimators.network.transport import Transport
from estimators.results import Balance
from estimators.site.layout import Sums
from estimators.site.tilt import SMALLEST_SHARE

_NOTICEABLE = 0.01  # Network standard deviations.

UNLIKE = "Rely on the guarded result, and treat the comparison with other hospitals as rough."
"""What to do about sources that cannot be made to resemble the target."""


def unweighted_balance(name: str, sums: Sums, units: slice, target: Vector) -> Balance:
    """The arms of some units as they stand."""
    patients = sums.patients[units].sum(axis=0)
    treated = sums.treated_z[units].sum(axis=0)
    totals = np.array([treated, sums.z[units].sum(axis=0) - treated])
    return _balance(name, None, totals / patients[:, None] - target, patients)


def weighted_balance(
    name: str,
    outcome: str | None,
    transport: Transport,
    weights: Matrix,
    own: Balance | None = None,
) -> Balance:
    """The arms under [unit, arm] weights on the units; `own` is the first unit's, if known."""
    imbalance = np.einsum("ka,kz->az", weights, transport.imbalance)
    sizes = transport.sizes.copy()
    if own is not None:
        imbalance += weights[0, :, None] * np.array([own.treated, own.control])
        sizes[0] = own.treated_size, own.control_size
    return _balance(name, outcome, imbalance, 1 / (weights**2 / sizes).sum(axis=0))


def effect_balance(
    outcome: str, transport: Transport, combinations: Mapping[str, Combination], own: Balance | None
) -> list[Balance]:
    """The balance behind each federated estimate of one outcome's effect."""
    rows = []
    for name in combinations["treated"].weights:
        arms = ("effect",) * 2 if name in combinations["effect"].weights else ("treated", "control")
        weights = np.column_stack([combinations[arm].weights[name] for arm in arms])
        rows.append(weighted_balance(name, outcome, transport, weights, own))
    return rows


def source_warnings(transport: Transport, sources: slice) -> list[str]:
    """Sentences on sources that cannot be made to resemble the target."""
    unreached, thin = (flags[sources] for flags in _strain(transport))
    warnings = []
    if unreached.any():
        warnings.append(
            f"In {unreached.sum()} of {len(thin)} pools, the other hospitals lack a kind of "
            f"patient that is seen here, and their results are not adjusted for that. {UNLIKE}"
        )
    if thin.any():
        warnings.append(
            f"The patients here are unlike those in {thin.sum()} of {len(thin)} pools of other "
            f"hospitals, so what is borrowed from them is an extrapolation. {UNLIKE}"
        )
    return warnings


def for_profile(warning: str) -> str:
    """A profile has no guarded result to fall back on."""
    return warning.replace(UNLIKE, "Choose a profile nearer the network's patients.")


def standard_warnings(transport: Transport) -> list[str]:
    """A sentence if the first unit cannot be made to resemble the standard population."""
    if any(flags[0] for flags in _strain(transport)):
        return [
            "The standard population has patients unlike this hospital's, "
            "so its directly standardised estimates are extrapolations."
        ]
    return []


def conflict_warnings(model: Model, effects: list[Combination]) -> list[str]:
    """Sentences on outcomes whose sources, taken together, contradict the target."""
    warnings = []
    for outcome, effect in zip(model.outcomes, effects, strict=True):
        alone, network = effect.answers["target-only"], effect.answers["ss"]
        if abs(alone.estimate - network.estimate) > 2.5 * np.hypot(alone.se, network.plug_in_se):
            warnings.append(
                f"The effect on {outcome.name} here differs from the network's by more than "
                "chance explains. Rely on the guarded result, and check how patients are chosen "
                "and recorded here."
            )
    return warnings


def _strain(transport: Transport) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which units fall short of the target, and which reach it on a small share of patients."""
    unreached = (np.abs(transport.imbalance) > _NOTICEABLE).sum(axis=1) > 0
    return unreached, (transport.sizes < SMALLEST_SHARE * transport.patients).sum(axis=1) > 0


def _balance(name: str, outcome: str | None, imbalance: Array, sizes: Vector) -> Balance:
    treated, control = (tuple(arm) for arm in imbalance.tolist())
    return Balance(name, outcome, treated, control, float(sizes[0]), float(sizes[1]))
