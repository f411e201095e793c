"""The paper's matrices from one row a patient, sharing no code or derivation with the product.

A patient's influence is the derivative of a statistic in that patient's weight. It is taken here
by the complex step, through every fit, so no first-order term is written down.
"""

import numpy as np

STEP = 1e-30
ROOTS = {}


def expit(predictor):
    return 1 / (1 + np.exp(-predictor))


def newton(step, size, *inputs):
    """A root, by Newton's `step`. A complex nudge leaves the real root, so each is found once."""
    key = step.__qualname__, *(np.real(each).tobytes() for each in inputs)
    root = ROOTS.get(key, np.zeros(size)).astype(complex)
    for _ in range(1 if key in ROOTS else 12):
        root += step(root)
    ROOTS[key] = root.real
    return root


def regress(x, y, weights, binary):
    """Fitted means, and each patient's leverage."""

    def fitted(beta):
        mean = expit(x @ beta) if binary else x @ beta
        working = weights * (mean * (1 - mean) if binary else 1)
        return mean, working, (x.T * working) @ x

    def step(beta):
        mean, _, information = fitted(beta)
        return np.linalg.solve(information, x.T @ (weights * (y - mean)))

    mean, working, information = fitted(newton(step, x.shape[1], x, y, weights, np.array(binary)))
    return mean, (working * (x * np.linalg.solve(information, x.T).T).sum(axis=1)).real


def tilt(z, weights, ridge):
    """exp(γ′z), for the γ that minimises log Σ exp(γ′z) + ridge · Var(γ′z) / 2."""
    penalty = ridge * np.cov(z.T, bias=True)

    def step(gamma):
        shares = weights * np.exp(z @ gamma) / (weights @ np.exp(z @ gamma))
        mean = shares @ z
        curvature = (z.T * shares) @ z - np.outer(mean, mean) + penalty
        return -np.linalg.solve(curvature, mean + penalty @ gamma)

    return np.exp(z @ newton(step, z.shape[1], z, weights, penalty))


class Site:
    """One site's AIPW estimate and tilted moments for a contrast of the arms, with influences."""

    def __init__(self, z, treatment, y, binary, contrast, ridge):
        count, members = len(z), (treatment, 1 - treatment)
        self.psi = psi = np.column_stack([np.ones(count), z])

        def fit(weights, y):
            chance, _ = regress(psi, treatment, weights, True)
            phi = 0
            for sign, member, pi in zip(contrast, members, (chance, 1 - chance), strict=True):
                mean, _ = regress(psi, y, weights * member, binary)
                phi = phi + sign * (mean + member * (y - mean) / pi)
            return phi, tilt(z, weights, ridge)

        phi, omega = (values.real for values in fit(np.ones(count), y))
        scale = omega.sum() / (omega @ omega)
        self.phi, self.estimate = phi, phi.mean()
        self.h, self.g = (psi.T * scale * omega) @ psi, psi.T @ (scale * omega * phi)
        theta = np.linalg.solve(self.h, self.g)

        def statistics(weights, y):
            phi, omega = fit(weights, y)
            tilted = psi.T @ (weights * scale * omega * (phi - psi @ theta))
            return np.append(weights @ phi / weights.sum(), tilted).imag / STEP

        inflation = np.zeros(count)
        for member in members:
            mean, leverage = regress(psi, y, member, binary)
            inflation += member * (y - mean.real) * (1 / np.sqrt(1 - leverage) - 1)
        # One step moves a patient's weight, and their outcome by the leverage correction.
        nudges = 1j * STEP * np.eye(count)
        influence = np.array([statistics(1 + one, y + one * inflation) for one in nudges])
        influence -= influence.mean(axis=0)
        self.on_estimate, self.on_moments = influence[:, 0], influence[:, 1:]


def paper_matrices(target, pools):
    """S_Y, S_X and S_XY as products of the regression's N rows, one column a pool."""
    sites = [target, *(site for pool in pools for site in pool)]
    total, tau = sum(len(site.psi) for site in sites), target.psi.mean(axis=0)

    def column(pieces):
        return total * np.concatenate([pieces.get(site, np.zeros(len(site.psi))) for site in sites])

    response, columns = column({target: target.on_estimate}), []
    for pool in pools:
        inverse = np.linalg.inv(sum(site.h for site in pool))
        theta = inverse @ sum(site.g for site in pool)
        pieces = {site: site.on_moments @ inverse @ tau for site in pool}
        pieces[target] = (target.psi - tau) @ theta / len(target.psi)
        columns.append(response - column(pieces) - (tau @ theta - target.estimate))
    design = np.column_stack(columns)
    return response @ response, design.T @ design, design.T @ response
