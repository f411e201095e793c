"""From a study to what each layer needs: the estimators' release, and the protocol's config."""

from collections.abc import Collection

from estimators.inputs import Model, Vector
from estimators.reference import profile_means
from estimators.releases.dp import PrivateRelease
from estimators.releases.dp.outlook import outlook
from estimators.releases.exact import ExactRelease
from estimators.releases.interface import Release, Scope, Stage
from estimators.releases.noisy import NoisyRelease
from secagg.errors import InputError
from secagg.protocol.config import AGGREGATOR, ANALYST, Config, Recovery, site_party
from secagg.protocol.limits import MAX_MESSAGE_BYTES
from secagg.protocol.plan import Plan
from secagg.protocol.roster import assumed_plan
from secagg.study.definition import Study
from secagg.study.encryption import check_fit
from secagg.study.options import Profile
from secagg.wire import secagg_pb2 as wire

ROUNDS: dict[Stage, wire.Round] = {"means": wire.ROUND_MEANS, "summaries": wire.ROUND_SUMMARIES}
SCOPES: dict[Scope, wire.Scope] = {"network": wire.SCOPE_NETWORK, "pool": wire.SCOPE_POOL}


def release_of(study: Study, plan: Plan | None = None, *, seeded: bool = False) -> Release:
    """What the sites of a study send, and how estimates come from the sums.

    Differential privacy needs the `plan` to size its noise, which a rehearsal has `seeded`.
    """
    model, options = study.model, study.options
    if study.release == "exact":
        return ExactRelease(model)
    shares = {one.name for one in model.features if one.indicator}
    shares |= {one.name for one in model.outcomes if one.binary}
    bounds = {name: pair for name, pair in options.bounds.items() if name not in shares}
    if options.epsilon is None:
        return NoisyRelease(model, options.min_pool, bounds)
    release = PrivateRelease(model, options.epsilon, options.delta, bounds, seeded=seeded)
    if plan is None or not plan.networks:
        return release
    (sites,) = plan.networks
    return release.among(len(sites), plan.dropouts(sites), plan.colluders(sites))


def outlook_of(study: Study, plan: Plan) -> list[str]:
    """What a differentially private run will have to do without. It depends on no table."""
    release = release_of(study, plan)
    if not isinstance(release, PrivateRelease) or not plan.networks:
        return []
    return list(outlook(release.budget, profile=study.options.profile is not None))


def best_outlook(study: Study, config: Config) -> list[str]:
    """The same before anyone has enrolled, if every site takes part."""
    return [] if config.pooled else outlook_of(study, assumed_plan(config, wire.Enrolment()))


def population(profile: Profile | None, model: Model) -> Vector | None:
    """A published profile's basis means."""
    return None if profile is None else profile_means(model, profile.means, profile.sds)


def config_of(study: Study, sites: Collection[str] = ()) -> Config:
    """What the protocol needs of a study. `sites` is for one that pins no cards."""
    options, network, release = study.options, study.network, release_of(study)
    cards = {}
    if network is not None:
        sites = network.sites
        cards = {AGGREGATOR: network.aggregator, ANALYST: network.analyst}
        cards |= {site_party(name): card for name, card in network.sites.items()}
    study.check_names(sites)
    for profile in (options.profile, options.standard):
        population(profile, release.model)
    names = tuple(sorted(sites))
    at_home, noisy = not (options.group or options.profile), study.release != "exact"
    config = Config(
        digest=study.digest,
        sites=names,
        cards=cards,
        layouts={
            (ROUNDS[stage], SCOPES[scope]): {name: len(one) for name, one in segments.items()}
            for (stage, scope), segments in release.fields.items()
        },
        min_pool=options.min_pool,
        listed_pools=options.pools,
        strata=options.peers,
        group=options.group,
        targets=(options.named_targets or names) if at_home else (),
        exposed_target=options.exposed_target,
        round_timeout=network.round_timeout if network else 0.0,
        recovery=Recovery(options.collusion, options.dropouts) if noisy else None,
        handed_on=len(release.handed_on),
        binds_inputs=study.format > 1,
        ckks=options.ckks,
    )
    check_fit(config.ckks, config.largest_sum)
    _check_size(config)
    return config


def _check_size(config: Config) -> None:
    lengths = [config.length(*level) for level in config.layouts if level[0] != wire.ROUND_MEANS]
    sums = (len(config.sites) // config.min_pool if config.pooled else 1) * bool(config.targets)
    delivered = sums * config.length(wire.ROUND_SUMMARIES, config.delivered) + config.handed_on
    ciphertexts = sum(map(config.parameters.ciphertexts, lengths))
    for what, size, remedy in (
        ("upload", ciphertexts * config.ckks.ciphertext_bytes, ""),
        ("delivery", 8 * delivered + 1024 * len(config.sites), ", or larger pools"),
    ):
        if size > MAX_MESSAGE_BYTES:
            raise InputError(
                f"The {what} would take {size >> 20:,} MiB; the limit is {MAX_MESSAGE_BYTES >> 20} "
                f"MiB. Use fewer covariates, outcomes or sample splits{remedy}."
            )
