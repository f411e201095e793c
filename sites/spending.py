"""A site's privacy budget: what its differentially private runs add up to, across every study.

The unit is the hospital, so runs on wholly new patients count too.
"""

from dataclasses import dataclass

from estimators.releases.dp.accounting import epsilon_of, rho_for
from sites.ledger import Ledger


@dataclass(frozen=True)
class Allowance:
    """A policy's total, which may be unset."""

    epsilon: float | None
    delta: float

    def spent(self, ledger: Ledger) -> float:
        """The ε of all that the ledger holds."""
        return epsilon_of(sum(one.rho for one in ledger.charges()), self.delta)

    def refusal(self, earlier: float, epsilon: float, delta: float) -> str | None:
        """Why one more run cannot follow those that cost `earlier` in all, if it cannot."""
        total = epsilon_of(earlier + rho_for(epsilon, delta), self.delta)
        if self.epsilon is None or total <= self.epsilon:
            return None
        return (
            f"this run would take its privacy loss from ε = {epsilon_of(earlier, self.delta):.3g} "
            f"to {total:.3g}, past its budget of {self.epsilon:g}"
        )
