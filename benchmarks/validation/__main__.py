"""Measure what the validation pages quote, and rewrite their tables.

python -m benchmarks.validation --stroke ist.csv
"""

import argparse
from pathlib import Path

from benchmarks.pages import fill
from benchmarks.validation import arizona, constants, differing, plan, real_patients, stroke, tables
from secagg.errors import InputError, RunError
from secagg.simulation.runner import simulate
from secagg.storage.files import write_json

PAGES = ("validation.md", "validation-tables.md")
SIMULATED = {
    "guarded": differing.guarded,
    "clinical": differing.clinical,
    "releases": tables.compared,
    "exact": tables.exact,
}
PARTS = ("one-patient", "stroke", "arizona", "constants", *SIMULATED)
CONSTANTS_REPS = 100  # The comparisons are paired, so they need fewer.
SHUFFLES = 50  # Each gives an estimate for every hospital.


def main() -> None:
    """Run or resume every simulation, then fill the pages."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    parser.add_argument("--stroke", type=Path, help="the stroke trial; without it, its tables stay")
    parser.add_argument("--out", type=Path, default=Path("build/validation"), help="measurements")
    parser.add_argument("--jobs", type=int, help="processes (default: every core)")
    parser.add_argument("--only", choices=PARTS, action="append", help="parts; may be repeated")
    arguments = parser.parse_args()
    parts, made = arguments.only or PARTS, {}

    if arguments.stroke and "one-patient" in parts:
        print("Changing one patient at a time", flush=True)
        made["one-patient"] = tables.one_patient(real_patients.measure(arguments.stroke))
    if arguments.stroke and "stroke" in parts:
        print("Shuffling the stroke trial", flush=True)
        trial = stroke.measure(arguments.stroke, SHUFFLES, arguments.jobs)
        write_json(arguments.out / "stroke.json", trial)
        made["stroke"] = tables.stroke(trial)
    if "arizona" in parts:
        print("Measuring Arizona's intervals", flush=True)
        made["arizona"] = arizona.measure(SHUFFLES)
    if "constants" in parts:
        print("Halving and doubling the constants", flush=True)
        made["constants"] = constants.measure(CONSTANTS_REPS, arguments.jobs)
    for name in (name for name in SIMULATED if name in parts):
        group, documents = plan.groups()[name], {}
        print(f"Simulating {len(group)} settings: {name}", flush=True)
        for reps in sorted({plan.reps(each, name) for each in group}, reverse=True):
            alike = (each for each in group if plan.reps(each, name) == reps)
            folders = {each: arguments.out / plan.folder_name(each) for each in alike}
            documents |= simulate(folders, reps, jobs=arguments.jobs)
        made |= SIMULATED[name](documents)
    for page in PAGES:
        fill(page, made)


if __name__ == "__main__":
    try:
        main()
    except (InputError, RunError) as error:
        raise SystemExit(str(error)) from None
