"""Solve the paper's penalised regression yourself, from S_Y, S_X and S_XY."""

import cvxpy as cp

import secagg
from secagg.testing import synthetic_patients

columns = {"site": "hospital", "treatment": "treated", "outcome": "outcome"}
results = secagg.run(
    synthetic_patients(12), **columns, covariates=["age", "female"], plaintext=True
)

gram, penalty = results.gram("H1"), 0.1
eta = cp.Variable(len(gram.sources), nonneg=True)  # The target keeps 1 − Ση.
squares = gram.s_y - 2 * gram.s_xy @ eta + cp.quad_form(eta, cp.psd_wrap(gram.s_x))
objective = squares / gram.patients**2 + penalty * gram.discrepancies**2 @ eta
cp.Problem(cp.Minimize(objective), [cp.sum(eta) <= 1]).solve(solver=cp.CLARABEL)
for pool, weight in zip(gram.sources, eta.value, strict=True):
    print(f"{weight:.3f} on {', '.join(pool)}")
print(f"Effect: {gram.estimate + eta.value @ gram.discrepancies:.3f}")
