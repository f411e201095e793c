"""Which simulations the validation pages need."""

from dataclasses import replace
from itertools import product

from secagg.simulation.designs import SPECIFICATIONS, Design
from secagg.simulation.replication import Simulation

SIZES = (10, 20, 50)
SHIFTS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0)
POOL_SIZES = (1, 3, 5, 10)
REFERENCES = ("network", "target")
PAPER_TABLES = (("sparse", 2), ("dense", 2), ("sparse", 10), ("dense", 10))

AMI = Design("ami", 51, covariates=10)
UNEQUAL = (Design("biased", 20), Design("heterogeneous", 20))
COMPARED = (*(Design("sparse", sites) for sites in (3, 10, 50)), *UNEQUAL, AMI)
PRICED = (Design("sparse", 20), Design("sparse", 50), *UNEQUAL)
CLINICAL = {
    "`older`": Design.of("older", 20),
    "`flags`, shift 0": Design.of("flags", 20, shift=0),
    "`flags`": Design.of("flags", 20),
    "`costs`": Design.of("costs", 20),
    "`costs`, shift 0.5": Design.of("costs", 20, shift=0.5),
    "`small`": Design.of("small", 200),
}
GUARDED = {
    **{f"`outlier`, shift {shift:g}": Design("outlier", 20, shift=shift) for shift in SHIFTS},
    **{f"`{design.scenario}`": design for design in (*UNEQUAL, AMI)},
}


def reps(simulation: Simulation, group: str) -> int:
    """As many as the paper for its own tables, and fewer where a replication is slow."""
    design = simulation.design
    if group == "exact":
        return 1000
    return 100 if design.scenario == "small" else 300 if design.law or design == AMI else 500


def exact(design: Design, min_pool: int = 3, reference: str = "network") -> Simulation:
    """A design under the exact release."""
    return Simulation(design, min_pool, reference, release="exact")


def as_in_paper(design: Design) -> Simulation:
    """Site-level weights and the target's own means: the paper's setting, with its leaks."""
    return Simulation(design, min_pool=1, reference="target")


def grid(scenario: str, covariates: int = 2) -> list[Design]:
    """The fifteen designs of one of the paper's tables."""
    return [Design(scenario, sites, spec, covariates) for spec in SPECIFICATIONS for sites in SIZES]


def recipes() -> dict[str, Simulation]:
    """From our way of choosing weights to the paper's, one step at a time."""
    ours = as_in_paper(Design("sparse", 10))
    return {
        "Ours": ours,
        "`--per-arm`": replace(ours, per_arm=True),
        "`--per-arm --sample-splits 10`": replace(ours, per_arm=True, sample_splits=10),
    }


def groups() -> dict[str, list[Simulation]]:
    """Every simulation, in groups that each fill some tables. Those of a group share fits."""
    specs = [exact(design) for design in (*grid("sparse"), *grid("dense"))]
    priced = [exact(*choice) for choice in product(PRICED, POOL_SIZES, REFERENCES)]
    paper = [as_in_paper(design) for table in PAPER_TABLES for design in grid(*table)]
    return {
        "guarded": [Simulation(design) for design in GUARDED.values()],
        "clinical": [Simulation(design) for design in CLINICAL.values()],
        "releases": [each for design in COMPARED for each in (Simulation(design), exact(design))],
        "exact": [*specs, *priced, *paper, *recipes().values()],
    }


def folder_name(simulation: Simulation) -> str:
    """A name that no other simulation has."""
    return "-".join(str(value) for value in simulation.settings().values() if value != "")
