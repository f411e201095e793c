"""The weights of global-l1 and global-l2, and the choice of λ.

On the simplex, minimise Σ v η² + (η′δ)²/N + λ Σ δ² η^p, with p = 1 or 2. Here v is each unit's
own variance and δ its discrepancy from the target, which comes first. An error of variance c that
is `common` to the sources adds c (1 − η₀)².
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimators.inputs import Array, Matrix, Vector

POWERS = {"global-l1": 1, "global-l2": 2}

DAQP_OPTIONS = {"primal_tol": 1e-12, "eps_prox": 0}

_OPTIMAL = 1  # DAQP's exit flag.
_DRAWS = 20
_LARGEST_DENSE = 32


@dataclass(frozen=True)
class Programme:
    """Minimise Σ quadratic · η² + (η′bias)² + η′linear over the simplex."""

    quadratic: Vector
    bias: Vector
    linear: Vector


Solver = Callable[[Programme], Vector]


def programme(
    estimates: Vector,
    variances: Vector,
    patients: float,
    penalty: float,
    power: int,
    common: float = 0.0,
) -> Programme:
    """The objective, in units of the smallest variance so that a solver's tolerances have none."""
    unit = variances.min()
    gaps = (estimates - estimates[0]) / np.sqrt(unit)
    cost = penalty * gaps**2
    anchor = np.eye(1, len(gaps))[0] * common / unit
    return Programme(
        quadratic=variances / unit + (power == 2) * cost + anchor,
        bias=gaps / np.sqrt(patients),
        linear=(power == 1) * cost - 2 * anchor,
    )


def solve_directly(problem: Programme) -> Vector:
    """The exact minimum in O(K log K): water-filling, at the root in the one coupling term."""
    from scipy.optimize import brentq

    def weights(bias: float) -> Vector:
        return _fill(problem.quadratic, problem.linear + 2 * bias * problem.bias)

    def excess(bias: float) -> float:
        return float(weights(bias) @ problem.bias - bias)

    reach = np.abs(problem.bias).max() + 1
    return weights(brentq(excess, -reach, reach, xtol=1e-15))


def solve_with_cvxpy(problem: Programme) -> Vector:
    """The same minimum from cvxpy, whose dense active-set solver is cubic in the units.

    The direct solver takes over where there are too many, or where DAQP gives up.
    """
    units = len(problem.bias)
    found = _compiled(units, threading.get_ident())(problem) if units <= _LARGEST_DENSE else None
    return solve_directly(problem) if found is None else found


def simulated_halves(estimates: Vector, variances: Vector, seed: int) -> tuple[Matrix, Vector]:
    """Training estimates [split, unit] and validation anchors [split], with no refits.

    For W ~ N(0, V), m + W and m − W are independent with covariance 2V, like two half-samples.
    """
    noise = _normal_draws(len(estimates), seed) * np.sqrt(variances)
    return estimates + noise, estimates[0] - noise[:, 0]


def tune(
    training: Matrix,
    validation: Vector,
    variances: Vector,
    lambdas: list[float],
    power: int,
    tolerance: float,
) -> float:
    """The smallest λ whose validation error is within `tolerance` anchor variances of the best.

    The term (η′δ)²/N is left out here: it is at most the l1 penalty at λ = 1/N.
    """
    grid = np.sort(lambdas)
    gaps = training - training[:, :1]
    if power == 1:
        shifts = _l1_shifts(gaps, 2 * variances, grid)
    else:
        precision = 1 / (2 * variances + grid[:, None, None] * gaps**2)
        shifts = np.einsum("lsk,sk->ls", precision, gaps) / precision.sum(axis=-1)
    scores = ((training[:, 0] + shifts - validation) ** 2).mean(axis=1) / variances[0]
    return float(grid[np.argmax(scores <= scores.min() + tolerance + 1e-9)])


def _fill(quadratic: Vector, linear: Vector) -> Vector:
    """Minimise Σ quadratic · η² + η′linear: η = (level − linear)₊ / (2 quadratic)."""
    linear = linear - linear.min()
    order = np.argsort(linear)
    width = 0.5 / quadratic
    level = ((1 + np.cumsum((width * linear)[order])) / np.cumsum(width[order])).min()
    weights: Vector = width * np.maximum(level - linear, 0)
    return weights


def _l1_shifts(gaps: Matrix, variances: Vector, grid: Vector) -> Matrix:
    """η′δ as [λ, split]. This is `_fill` for all at once: the order of δ² serves every λ."""
    order = np.argsort(np.abs(gaps), axis=1)
    gaps, width = np.take_along_axis(gaps, order, axis=1), 0.5 / variances[order]
    squares = gaps * gaps
    terms = np.array([width, width * gaps, width * squares, width * squares * gaps])
    zeroth, first, second, third = np.cumsum(terms, axis=2)
    levels = (1 + grid[:, None, None] * second) / zeroth
    last = np.arange(len(gaps)), levels.argmin(axis=2)
    shifts: Matrix = levels.min(axis=2) * first[last] - grid[:, None] * third[last]
    return shifts


@lru_cache(maxsize=8)
def _normal_draws(units: int, seed: int) -> Array:
    """Draws in opposite pairs, with the anchor's at normal quantiles, since it matters most."""
    from scipy.special import ndtri

    draws = np.random.default_rng(seed).standard_normal((_DRAWS, units))
    anchor = ndtri(0.5 + (np.arange(_DRAWS) + 0.5) / (2 * _DRAWS))
    draws[:, 0] = anchor / np.sqrt(np.mean(anchor**2))
    return np.concatenate([draws, -draws])


@lru_cache(maxsize=32)
def _compiled(units: int, thread: int) -> Callable[[Programme], Vector | None]:
    """The programme compiled once for each size, and for each thread since it holds state."""
    import cvxpy as cp

    weights, total_bias = cp.Variable(units, nonneg=True), cp.Variable()
    quadratic = cp.Parameter(units, nonneg=True)
    bias, linear = cp.Parameter(units), cp.Parameter(units)
    stated = cp.Problem(
        cp.Minimize(quadratic @ weights**2 + total_bias**2 + linear @ weights),
        [np.ones(units) @ weights == 1, total_bias == bias @ weights],
    )

    def solve(problem: Programme) -> Vector | None:
        quadratic.value, bias.value, linear.value = problem.quadratic, problem.bias, problem.linear
        data, chain, inverse = stated.get_problem_data(cp.DAQP)
        solution = chain.solve_via_data(stated, data, solver_opts=dict(DAQP_OPTIONS))
        # DAQP raises nothing, and cvxpy would pass on its last iterate, or no weights at all.
        if solution[2] != _OPTIMAL:
            return None
        stated.unpack_results(solution, chain, inverse)
        return np.asarray(weights.value, dtype=np.float64).clip(0, 1)

    return solve
