"""`solve-counts`: solving a sum for the tables of whole numbers behind it."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls

from estimators.inputs import Array, Matrix, Model, Patients, Vector
from estimators.releases.noisy.fields import upper
from estimators.releases.noisy.weighting import STEADY
from estimators.site.layout import unpack
from secagg.privacy.drill.events import Pair, likeliest_tables
from secagg.privacy.drill.holding import Estimates, Guess, Holding
from secagg.privacy.drill.patterns import (
    covariance,
    fit_tables,
    levels_of,
    patterns_of,
    tilted_weights,
    whole_tables,
)

PATTERNS = "table of covariates"
EVENTS = "table of treatment and outcome"

_ROUNDING = 1e-5
_STARTS, _SEARCHES = 32, 3
_NOISY_STARTS, _NOISY_STEPS = 6, 20
_EXACT_REACH, _NOISY_REACH = 500, 20


def solve_counts(held: Holding) -> Iterator[Guess]:
    """Each table is given as shares of the site's patients."""
    model, members, exact = held.public.model, held.pool.members, held.public.exact
    if (patterns := patterns_of(model)) is not None:
        tables = _exact_patterns(held, patterns) if exact else _noisy_patterns(held, patterns)
        yield from _whose(held, PATTERNS, tables)
    if len(members) == 2 and not (exact and (model.features or _first_binary(model) is None)):
        yield from _whose(held, EVENTS, _event_tables(held, members[0]))
    elif len(members) > 2 and not exact:
        for site in members:
            table = _event_tables(held, site)[0]
            yield Guess(held.party, site, EVENTS, table / table.sum())


def true_tables(patients: Patients, model: Model) -> dict[str, Vector]:
    """A site's own tables, for scoring."""
    binary = _first_binary(model)
    arms = np.array([patients.treatment, 1 - patients.treatment])
    events = np.zeros(2) if binary is None else arms @ patients.outcomes[:, binary]
    tables = {EVENTS: np.append(events, arms.sum(axis=1) - events) / len(patients)}
    if (patterns := patterns_of(model)) is not None:
        tables[PATTERNS] = (patients.covariates[:, None] == patterns).all(axis=2).mean(axis=0)
    return tables


def _whose(held: Holding, quantity: str, tables: Matrix) -> Iterator[Guess]:
    """Exact sums are the same whichever of two sites of one size has which table."""
    for place, table in enumerate(tables):
        if not held.public.exact:
            yield Guess(held.party, held.pool.members[place], quantity, table / table.sum())
            continue
        for site in held.pool.members:
            if held.public.sizes[site] == table.sum():
                yield Guess(held.party, site, quantity, table / table.sum())


def _first_binary(model: Model) -> int | None:
    return next((j for j, outcome in enumerate(model.outcomes) if outcome.binary), None)


def _event_tables(held: Holding, site: str) -> Matrix:
    """One site's, then that of the sum's other sites as if they were one."""
    public, members, seen = held.public, held.pool.members, held.estimates
    n, share = public.sizes[site], public.shares(members)[members.index(site)]
    sizes = np.array([n, sum(public.sizes[name] for name in members) - n], float)
    noise = Estimates.read(
        np.sqrt(held.pool.noise_variance), public.model, public.exact, seen.weight
    )
    pair = Pair(sizes, np.array([share, 1 - share]), seen, None if public.exact else noise)
    reach = min(n, _EXACT_REACH if public.exact else _NOISY_REACH)
    tables = likeliest_tables(pair, _first_binary(public.model), reach)
    return np.hstack([tables[:, 1::2], tables[:, ::2] - tables[:, 1::2]])


def _exact_patterns(held: Holding, patterns: Matrix) -> Matrix:
    """From Σψψ′ and H, with no use of the sites' sizes."""
    model = held.public.model
    sums, z = unpack(held.pool.values[None], model), held.public.reference.basis(patterns, model)
    psi = np.column_stack([np.ones(len(z)), z])
    products = upper(psi[:, :, None] * psi[:, None])
    plain = np.r_[sums.patients.sum(), sums.z[0], upper(sums.z_z[0])]
    observed = np.append(plain, upper(sums.h[0, 0])) / _ROUNDING

    def parts(tables: Array) -> Array:
        both = [tables @ products, tilted_weights(tables, z) @ products]
        return np.asarray(np.concatenate(both, axis=-1) / _ROUNDING)

    together, rng = nnls(products.T, plain)[0] + 0.5, np.random.default_rng(0)
    shape = _STARTS, len(held.pool.members), len(z)
    for _ in range(_SEARCHES):
        shares = rng.gamma(rng.uniform(5, 50, (*shape[:2], 1)), size=shape)
        starts = together * shares / shares.sum(axis=1, keepdims=True)
        if (found := whole_tables(parts, observed, starts)) is not None:
            return found
    return np.empty((0, len(z)))


def _noisy_patterns(held: Holding, patterns: Matrix) -> Matrix:
    """From the sizes and the pool's weight; and from Σx and S_X, if they are of the same sites."""
    assert held.network is not None and held.means is not None
    public, members = held.public, held.pool.members
    sizes = np.array([[public.sizes[site]] for site in members], float)
    scaling = np.array([[public.weights[site]] for site in members]) / sizes
    z = public.reference.basis(patterns, public.model) * public.reference.kept
    steady = z.clip(-STEADY, STEADY)
    used = [(held.pool, slice(1))]
    if held.network.members == members:
        used += [(held.means, slice(1, 1 + len(z.T))), (held.network, slice(len(upper(z.T @ z))))]
    values = np.concatenate([sizes[:, 0], *(one.values[at] for one, at in used)])
    variances = np.concatenate([0 * sizes[:, 0], *(one.noise_variance[at] for one, at in used)])
    sd = np.sqrt(variances) + _ROUNDING

    def parts(tables: Array) -> Array:
        tables = tables.clip(1e-9)
        shares = tables / tables.sum(axis=-1, keepdims=True)
        gap = (shares @ steady)[..., None]
        blend = (covariance(shares, steady) + np.eye(len(z.T))) / 2
        distance = (gap * np.linalg.solve(blend, gap)).sum(axis=-2)
        w = scaling * tables.sum(axis=-1, keepdims=True) / (1 + distance)
        n = tables.sum(axis=-1, keepdims=True) * np.eye(len(members))
        s_x = covariance(shares, z)
        every = [n, w, scaling * tables @ patterns, w * upper(s_x)]
        return np.asarray(np.concatenate(every[: 1 + len(used)], axis=-1) / sd)

    # All start at the published shares; the first exactly, the others a sampling error away.
    expected = sizes * _expected_shares(patterns, public.reference.centre, public.model)
    tables = np.random.default_rng(0).gamma(expected, size=(_NOISY_STARTS, *expected.shape))
    tables[0] = expected
    for _ in range(_NOISY_STEPS):
        tables = fit_tables(parts, values / sd, tables, 1)
        misfit = ((parts(tables).sum(axis=1) - values / sd) ** 2).mean(axis=1)
        if misfit.min() < 4:
            break
    return np.asarray(np.rint(tables[np.maximum(misfit, 4).argmin()]))


def _expected_shares(patterns: Matrix, centre: Vector, model: Model) -> Vector:
    shares = np.ones(len(patterns))
    for levels in levels_of(model):
        chances = levels @ centre[: len(model.features)]
        chances[0] = max(1 - chances.sum(), 1e-3)
        shares *= chances[(patterns @ levels.T).argmax(axis=1)]
    return np.asarray(shares / shares.sum())
