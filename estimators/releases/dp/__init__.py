"""The differentially private release: (ε, δ) for replacing one hospital's whole table."""

from estimators.releases.dp.release import PrivateRelease

__all__ = ["PrivateRelease"]
