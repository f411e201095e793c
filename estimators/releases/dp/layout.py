"""Which curves a run has, which of them it can afford, and where each sits in the vectors.

All of it follows from the study and the number of sites, and none from anyone's table.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from estimators.errors import InputError
from estimators.inputs import Bounds, Model, Vector
from estimators.releases.dp.curves import Axis
from estimators.releases.interface import Fields, Stage

CONTRASTS = {"effect": np.array([1.0, -1.0]), "level": np.array([0.5, 0.5])}
"""Hospitals differ far more in their level than in their effect, so the arms go in these terms."""

CLEAR = 5.0
"""In SDs of the noise: the height at which a sum of curves is rarely mistaken for a false peak."""

RANKS = (
    "each treatment effect",
    "each arm's mean outcome, so only effects are borrowed",
    "case mix, so a hospital borrows less where its covariates matter",
    "the comparison of observed with expected outcomes",
)
"""What the curves of each rank are for."""

CASE_MIX = 0.5
"""In SDs of a covariate: how far one hospital's mean may well lie from the network's."""

SDS_IN_RANGE = 8
"""A range that holds nearly every patient is about this many SDs. It only sets grids and priors."""


@dataclass(frozen=True)
class Curve:
    """One estimate that a site can send."""

    axis: Axis
    stage: Stage
    rank: int
    """The curves of one rank are afforded together, and only after those of every lower rank."""
    outcome: int | None = None
    contrast: str = ""
    feature: int | None = None
    """Alone it is that feature's mean, and with an outcome the contrast's slope on it."""


Estimates = Mapping[Curve, tuple[float, float]]
"""For each curve, an estimate and its variance."""


def ranges(model: Model, bounds: Bounds) -> dict[str, tuple[float, float]]:
    """Every column's public range."""
    shares = [feature.name for feature in model.features if feature.indicator]
    shares += [outcome.name for outcome in model.outcomes if outcome.binary]
    names = [one.name for one in model.features] + [one.name for one in model.outcomes]
    if missing := [name for name in dict.fromkeys(names) if name not in {*shares, *bounds}]:
        raise InputError(
            f"--release dp needs --bounds for {', '.join(missing)}. A range taken from the data "
            "would itself disclose something, so give one from what is known beforehand, such as "
            f"--bounds {missing[0]}=LOW:HIGH: the narrowest that holds nearly every patient."
        )
    if unknown := sorted({*bounds} - {*names}):
        raise InputError(f"--bounds names {unknown[0]!r}, which is no covariate or outcome.")
    for name, (low, high) in bounds.items():
        if not (math.isfinite(low) and math.isfinite(high) and low < high):
            raise InputError(f"The bounds of {name!r} must be finite, the lower one first.")
    return {name: (0.0, 1.0) if name in shares else bounds[name] for name in names}


@dataclass(frozen=True)
class Layout:
    """Every curve has its place in each run. One that is not afforded carries only noise."""

    model: Model

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        """In order. Every axis is in parts of its column's range, from the lower bound."""
        return tuple(self._curves())

    @cached_property
    def fields(self) -> Fields:
        """The two sums, and each value's name."""
        stages: tuple[Stage, ...] = ("means", "summaries")
        return {
            (stage, "network"): {
                "curves": [
                    f"curve of {curve.axis.name} at {place:.4f}"
                    for curve in self.curves
                    if curve.stage == stage
                    for place in curve.axis.grid
                ]
            }
            for stage in stages
        }

    def afforded(self, height: float) -> tuple[Curve, ...]:
        """The most ranks whose curves stay `CLEAR`, if one alone would stand at this height.

        The effects are sent however few the hospitals, since a run is for them.
        """
        for rank in sorted({curve.rank for curve in self.curves}, reverse=True):
            found = tuple(curve for curve in self.curves if curve.rank <= rank)
            if height / math.sqrt(len(found)) >= CLEAR:
                break
        return found

    def join(self, stage: Stage, drawn: Mapping[Curve, Vector]) -> Vector:
        """One round's vector."""
        parts = (drawn.get(one, np.zeros(one.axis.points)) for one in self._of(stage))
        return np.concatenate([np.empty(0), *parts])

    def split(self, stage: Stage, vector: Vector) -> dict[Curve, Vector]:
        """The inverse of `join`."""
        ends = np.cumsum([curve.axis.points for curve in self._of(stage)])
        return dict(zip(self._of(stage), np.split(vector, ends), strict=False))

    def _of(self, stage: Stage) -> Sequence[Curve]:
        return [curve for curve in self.curves if curve.stage == stage]

    def _curves(self) -> Iterator[Curve]:
        sd, features = 1 / SDS_IN_RANGE, self.model.features
        for j, feature in enumerate(features):
            yield Curve(Axis(f"the mean of {feature.name}", 0, 1, 32), "means", 2, feature=j)
        for index, outcome in enumerate(self.model.outcomes):
            effect = Axis(f"the effect on {outcome.name}", -1, 1, 256)
            yield Curve(effect, "summaries", 0, index, "effect")
            yield Curve(
                Axis(f"the level of {outcome.name}", 0, 1, 128), "summaries", 1, index, "level"
            )
            for rank, contrast in enumerate(CONTRASTS, 2):
                for j, feature in enumerate(features):
                    name = f"the slope on {feature.name} of the {contrast} of {outcome.name}"
                    slope = Axis(name, -2 * sd, 2 * sd, 64)
                    yield Curve(slope, "summaries", rank, index, contrast, j)


@lru_cache(maxsize=16)
def layout_of(model: Model) -> Layout:
    """One for all the sites of a process."""
    return Layout(model)
