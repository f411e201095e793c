"""The earlier name of `rounds`, which programs may still import."""

from secagg.simulation.rounds import Rounds, run_rounds

__all__ = ["Rounds", "run_rounds"]
