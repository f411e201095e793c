"""What a site brings to the protocol: its vectors, and its own conditions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from secagg.crypto.fixed_point import Values
from secagg.protocol.config import Config
from secagg.protocol.messages import NONCE_BYTES, as_reason
from secagg.protocol.plan import Plan
from secagg.protocol.pools import SAFE_POOL, Pool
from secagg.protocol.roster import under_floor
from secagg.wire import secagg_pb2 as wire

Vectors = Mapping[wire.Scope, Values]


@dataclass(frozen=True)
class Contribution:
    """What a site has to offer, and its conditions, which override the study's."""

    means: Callable[[Plan], Vectors]
    summary: Callable[[Plan, wire.Reference], Vectors]
    exposed_means: Callable[[], Values]
    """Called only if this site is the exposed target and allows exposure."""
    objection: str = ""
    """Why the site stays out, if it does."""
    min_pool: int = SAFE_POOL
    allow_exposure: bool = False
    size_band: int = 0
    earlier_pool: Pool = ()
    earlier_runs: tuple[bytes, ...] | None = None
    """Its releases that may share patients with this one, if it can list them all."""
    calibration: Callable[[Plan, wire.Round], wire.Calibration | None] = lambda plan, round_: None
    """What it states with an upload, under differential privacy."""

    @property
    def floor(self) -> int:
        """The smallest pool that this site will join."""
        return self.min_pool if self.allow_exposure else max(self.min_pool, SAFE_POOL)

    def objection_to(self, config: Config, name: str) -> str:
        """Staying out from the start costs only this site; leaving later may void its pool."""
        listed = [len(pool) for pool in config.listed_pools if name in pool]
        if self.objection:
            return as_reason(self.objection)
        if config.pooled and max([config.min_pool, *listed]) < self.floor:
            return under_floor(self.floor)
        if name == config.exposed_target and not self.allow_exposure:
            return "its own policy does not allow its covariate means to be exposed"
        return ""

    def standing(
        self, config: Config, name: str, nonce: bytes = bytes(NONCE_BYTES)
    ) -> wire.Enrolment:
        """The part of the site's enrolment that the roster is drawn from."""
        enrolment = wire.Enrolment(objection=self.objection_to(config, name))
        if config.recovery is not None and not enrolment.objection:
            declared = wire.Declaration(
                size_band=self.size_band,
                floor=self.floor,
                nonce=nonce,
                earlier_pool=self.earlier_pool,
                earlier_runs=self.earlier_runs,
                lists_all_runs=self.earlier_runs is not None,
            )
            enrolment.declaration.CopyFrom(declared)
        return enrolment
