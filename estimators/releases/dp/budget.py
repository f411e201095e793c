"""How one run spends its budget: a public function of the study and the number of ready sites."""

import math
from dataclasses import dataclass
from functools import cached_property

from estimators.inputs import Model, Vector
from estimators.releases.dp.curves import Reading, read
from estimators.releases.dp.layout import CLEAR, Curve, Estimates, Layout
from estimators.releases.dp.mechanism import LENGTH, Mechanism, share_scale
from estimators.releases.interface import Stage
from estimators.site.summary import PoolSum


@dataclass(frozen=True)
class Budget:
    """Every afforded curve gets the same part."""

    layout: Layout
    rho: float
    sites: int
    trusted: int
    """How many of them alone must supply enough noise."""

    @property
    def model(self) -> Model:
        """What every site fits."""
        return self.layout.model

    @property
    def scale(self) -> int:
        """Of each site's noise, in both rounds."""
        return share_scale(self.rho, self.trusted)

    @property
    def height(self) -> float:
        """In SDs of the noise: how high one sum of curves would stand, given the whole budget."""
        return math.sqrt(self.sites) * LENGTH / self.scale

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        """Those that it can afford."""
        return self.layout.afforded(self.height)

    @property
    def curve_height(self) -> float:
        """The same for each of those."""
        return self.height / math.sqrt(len(self.curves))

    @property
    def clear(self) -> bool:
        """Whether even the effects' curves stand out from the noise."""
        return self.curve_height >= CLEAR

    @property
    def adjusts(self) -> bool:
        """Whether the sites' estimates are for one case mix."""
        return any(curve.stage == "means" for curve in self.curves)

    @property
    def has_levels(self) -> bool:
        """Whether anything is known of the arms, beyond their difference."""
        return any(curve.contrast == "level" for curve in self.curves)

    @property
    def length(self) -> int:
        """Of one curve."""
        return math.isqrt(LENGTH**2 // len(self.curves))

    def mechanism(self, stage: Stage) -> Mechanism:
        """A site's part in one round."""
        count = sum(curve.stage == stage for curve in self.curves)
        return Mechanism(math.isqrt(count * self.length**2), self.scale)

    def vector(self, stage: Stage, estimates: Estimates) -> Vector:
        """A site's values in one round, from each curve's estimate and variance."""
        curves = {one: one.axis.curve(*estimates[one]) for one in self.curves if one.stage == stage}
        return self.length * self.layout.join(stage, curves)

    def readings(self, stage: Stage, total: PoolSum, guesses: Estimates) -> dict[Curve, Reading]:
        """What one round's sum says."""
        sites, parts = len(total.members), self.layout.split(stage, total.vector / self.length)
        noise = math.sqrt(sites) * self.scale / self.length
        return {
            x: read(x.axis, parts[x], sites, noise, guesses.get(x))
            for x in self.curves
            if x.stage == stage
        }
