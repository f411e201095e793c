"""`secagg simulate`: the estimators' bias, error and coverage on hospitals with a known truth."""

import argparse
from pathlib import Path

from secagg.cli.options import SAMPLE_SPLITS
from secagg.errors import InputError
from secagg.protocol.pools import DEFAULT_SHARE

_ANEW = "For the figures of this one, choose another --out."


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the `simulate` command."""
    parser = commands.add_parser(
        "simulate",
        help="measure bias, error and coverage on made-up hospitals",
        description="Measure each estimator's bias, RMSE, coverage and interval length in one "
        "target hospital. Repeat the command to resume an interrupted run.",
    )
    design = parser.add_argument_group("design")
    design.add_argument(
        "--scenario",
        required=True,
        metavar="NAME",
        help="sparse, dense, biased, heterogeneous, outlier, ami, older, flags, small or costs",
    )
    design.add_argument(
        "--spec", default="I", type=str.upper, metavar="I..V", help="the true models (default I)"
    )
    design.add_argument(
        "--sites", required=True, type=int, metavar="K", help="hospitals, counting the target"
    )
    design.add_argument(
        "--covariates",
        type=int,
        metavar="P",
        help="covariates (default 2; ami and later scenarios have their own)",
    )
    design.add_argument(
        "--shift",
        type=float,
        help="how far the target lies apart: in its effect (outlier, default 1.5), in years of "
        "age (older, 10), or in doublings of its odds (flags, 1) or costs (costs, 0)",
    )
    design.add_argument("--reps", required=True, type=int, metavar="N", help="replications")
    design.add_argument("--seed", type=int, default=0, metavar="N", help="(default 0)")

    method = parser.add_argument_group("method")
    method.add_argument(
        "--min-pool", type=int, default=3, metavar="N", help="fewest sites in a pool (default 3)"
    )
    method.add_argument(
        "--reference",
        choices=("network", "target"),
        default="network",
        help="the population that sites tilt to (default network)",
    )
    method.add_argument(
        "--release",
        choices=("noisy", "exact", "dp"),
        help="what sites send (default noisy; exact for --min-pool under 3 or --reference target)",
    )
    method.add_argument("--allow-exposure", action="store_true", help="accept --release exact")
    method.add_argument(
        "--bounds",
        action="append",
        default=[],
        metavar="COL=LOW:HIGH",
        help="public bounds on a column, such as y or x1; may be repeated",
    )
    method.add_argument(
        "--dropouts",
        type=float,
        default=DEFAULT_SHARE,
        metavar="F",
        help=f"the share of sites that limits on size allow to vanish (default {DEFAULT_SHARE})",
    )
    private = parser.add_argument_group("--release dp", argument_default=argparse.SUPPRESS)
    private.add_argument("--epsilon", type=float, metavar="E", help="the privacy budget")
    private.add_argument("--delta", type=float, metavar="D", help="(default 1e-6)")
    private.add_argument(
        "--collusion",
        type=float,
        metavar="F",
        help=f"the share of sites that may collude (default {DEFAULT_SHARE})",
    )
    method.add_argument("--squares", action="store_true", help="add squares to the basis")
    method.add_argument(
        "--per-arm", action="store_true", help="learn weights for each arm, as the paper does"
    )
    method.add_argument("--sample-splits", default=0, **SAMPLE_SPLITS)

    running = parser.add_argument_group("running")
    running.add_argument("--out", required=True, type=Path, metavar="DIR", help="results folder")
    running.add_argument("--jobs", type=int, metavar="N", help="processes (default: every core)")
    running.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    running.add_argument("--no-report", action="store_true", help="skip the HTML page")
    parser.set_defaults(handler=run)


def run(arguments: argparse.Namespace) -> int:
    """Run the replications that `--out` still lacks, and show the table."""
    from estimators.releases.dp import PrivateRelease
    from estimators.releases.dp.outlook import outlook
    from secagg.api.progress import counting
    from secagg.cli.console import note
    from secagg.simulation.designs import Design
    from secagg.simulation.replication import Simulation
    from secagg.simulation.runner import implies_exact, simulate
    from secagg.simulation.terminal import print_tables

    pinned = implies_exact(arguments.out)
    simulation = Simulation(
        Design.of(
            arguments.scenario,
            arguments.sites,
            arguments.spec,
            arguments.covariates,
            arguments.shift,
        ),
        min_pool=arguments.min_pool,
        reference=arguments.reference,
        squares=arguments.squares,
        per_arm=arguments.per_arm,
        sample_splits=arguments.sample_splits,
        seed=arguments.seed,
        release=arguments.release or ("exact" if pinned else ""),
        bounds=tuple(map(_bound, arguments.bounds)),
        dropouts=arguments.dropouts,
        **{n: vars(arguments)[n] for n in ("epsilon", "delta", "collusion") if n in arguments},
    )
    if arguments.release == "exact" and not (simulation.papers or arguments.allow_exposure):
        raise InputError(
            "Refused: the exact release's sums can be solved for single sites, so its figures are "
            "not those of a private study. Keep the default, or accept that with --allow-exposure."
        )
    if pinned and not arguments.release:
        note(
            f"{arguments.out} holds a checkpoint in format 1, so it goes on with the exact "
            "release, whose sums can expose single sites. For the noisy one, choose another --out."
        )
    if isinstance(release := simulation.make_release(), PrivateRelease):
        for sentence in outlook(release.budget):
            note(sentence)
    with counting("replications", arguments.reps) as show:
        document = simulate(
            {simulation: arguments.out},
            arguments.reps,
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            progress=show,
        )[simulation]
    if not document["reproduced"]:
        note(f"These replications came from another version. {_ANEW}")
    print_tables(document)
    print(f"Wrote {arguments.out / 'simulation.json'}")
    page = arguments.out / "simulation.html"
    if arguments.no_report:
        page.unlink(missing_ok=True)  # An earlier page would show another number of replications.
    else:
        from secagg.report.simulation import write_page

        write_page(document, page)
        print(f"Wrote {page}")
    return 0


def _bound(text: str) -> tuple[str, float, float]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(
            f"Cannot read --bounds {text}. Give COL=LOW:HIGH, as in y=-9:15."
        ) from None
    return name, low, high
