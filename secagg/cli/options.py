"""The flags that describe a study, shared by every command that takes one."""

import argparse
import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from secagg.study.definition import Study

SAMPLE_SPLITS: dict[str, Any] = {
    "type": int,
    "nargs": "?",
    "const": 10,
    "metavar": "N",
    "help": "tune λ on real sample splits, as the paper does (10 if N is left out)",
}
"""`simulate` takes this flag too."""


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    """DATA, COLUMNS and OPTIONS. A flag that is not given leaves the study file's value alone."""
    parser.add_argument(
        "data",
        type=Path,
        metavar="DATA",
        help="one table with a site column, or a folder with one table a site",
    )
    parser.add_argument(
        "--study", type=Path, metavar="FILE.toml", help="columns and options from a study file"
    )
    _add_columns(parser)
    add_option_arguments(parser)


def _add_columns(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("columns", argument_default=argparse.SUPPRESS).add_argument
    listed: dict[str, Any] = {"type": names, "action": "extend"}
    add("--site", metavar="COL", help="the hospital")
    add("--treatment", metavar="COL", help="the treatment received")
    add("--outcome", dest="outcomes", metavar="COL[,COL]", help="one outcome or several", **listed)
    add("--covariates", metavar="A,B,C", help="baseline covariates to adjust for", **listed)
    add("--treated", metavar="VALUE", help="the value that marks the treated arm")
    add("--control", metavar="VALUE", help="the control arm; other arms are left out and counted")
    add("--event", metavar="VALUE", help="the value that marks a binary outcome's event")
    add("--categorical", metavar="A,B", help="covariates whose numbers are categories", **listed)
    add("--missing", metavar="[COL=]CODE,...", help="further codes for a missing value", **listed)
    add("--recode", action="append", metavar="COL:OLD=NEW", help="read OLD as NEW; may be repeated")
    add("--patient", metavar="COL", help="a patient's identifier, which never leaves the site")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', if a file is ambiguous")
    add("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def add_option_arguments(parser: argparse.ArgumentParser) -> None:
    """OPTIONS alone."""
    add = parser.add_argument_group("options", argument_default=argparse.SUPPRESS).add_argument
    add("--target", type=_target, metavar="each|NAME[,NAME...]", help="a list is one group (each)")
    add("--profile", type=Path, metavar="FILE.toml", help="a published population as the target")
    add(
        "--standard",
        type=Path,
        metavar="FILE.toml",
        help="the population for direct standardisation (the whole network)",
    )
    add(
        "--release",
        choices=("noisy", "exact", "dp"),
        help="what sites send; exact exposes them, and dp is differentially private (noisy)",
    )
    add("--epsilon", type=float, metavar="E", help="under dp, for a hospital's whole table")
    add("--delta", type=float, metavar="D", help="under dp (1e-6)")
    add("--bounds", action="append", metavar="COL=LOW:HIGH", help="public bounds; may be repeated")
    add("--collusion", type=float, metavar="F", help="the share of sites that may collude (0.1)")
    add("--dropouts", type=float, metavar="F", help="the share of sites that may vanish (0.1)")
    add("--views", action="store_true", help="also write views.json, every sum that is decrypted")
    add(
        "--peers", type=names, action="append", metavar="A,B,C", help="a group of peers; repeatable"
    )
    add("--peers-by", nargs=2, metavar=("TABLE", "COLS"), help="peers agree in these attributes")
    add("--min-pool", type=int, metavar="N", help="fewest sites in any decrypted sum (3)")
    add("--reference", choices=("network", "target"), help="what sites tilt to (network)")
    add("--allow-exposure", action="store_true", help="accept settings that expose single sites")
    add("--min-arm", type=int, metavar="N", help="fewest patients in each arm of a site (5)")
    add("--min-per-coefficient", type=int, metavar="N", help="fewest patients a coefficient (3)")
    add("--impute", action="store_true", help="keep patients who lack a covariate")
    add(
        "--label",
        dest="labels",
        action="append",
        metavar="COL=TEXT",
        help="its name on pages, with any unit in brackets; COL:VALUE=TEXT names a value",
    )
    add("--better", action="append", metavar="COL=lower|higher", help="which way is good")
    add("--squares", action="store_true", help="add squares of numeric covariates to the basis")
    for part in ("propensity", "outcome"):
        add(
            f"--{part}-model",
            metavar="NAME",
            help="splines, forest or boosting, cross-fitted (linear)",
        )
    add("--per-arm", action="store_true", help="learn weights for each arm, as the paper does")
    add("--sample-splits", **SAMPLE_SPLITS)
    add("--lambdas", type=names, metavar="A,B,C", help="the grid for λ (the paper's)")
    add("--seed", type=int, metavar="N", help="for tuning and a rehearsal's noise; never keys (0)")
    add = parser.add_argument_group("encryption", argument_default=argparse.SUPPRESS).add_argument
    add("--ckks-degree", type=int, metavar="N", help="the ring's degree (4096)")
    add("--ckks-moduli", type=names, metavar="A,B", help="each prime's bits (60,49)")
    add("--ckks-scale-bits", type=int, metavar="N", help="the scale's (the most that fit, to 30)")
    add("--ckks-plain", action="store_true", help="encrypt floats with no masks; exposes sites")


def add_output_arguments(parser: argparse.ArgumentParser, default: Path | None = None) -> None:
    """Where results go, and whether a page is made."""
    where = "the folder for results" + (f" ({default})" if default else "")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", default=default, required=not default, help=where
    )
    parser.add_argument("--no-report", action="store_true", help="skip the HTML page")


def names(text: str) -> list[str]:
    """A comma-separated list; double quotes protect a comma inside a name."""
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [cell.strip() for cell in cells if cell.strip()]


def _target(text: str) -> str | list[str]:
    return text if text == "each" else names(text)


def study_from(arguments: argparse.Namespace) -> "Study":
    """The study that the flags describe, on top of the study file if there is one."""
    from dataclasses import fields

    from secagg.study.files import study_with
    from sites.columns import Columns

    given = vars(arguments)
    columns = {field.name: given[field.name] for field in fields(Columns) if field.name in given}
    return study_with(arguments.study, columns, options_from(arguments))


def options_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that were given as flags."""
    from secagg.study.files import read_settings
    from secagg.study.options import Options, Profile

    options = {
        name: read_settings(Profile, value) if isinstance(value, Path) else value
        for name, value in vars(arguments).items()
        if name in Options.model_fields
    }
    if "peers_by" in arguments:
        from secagg.study.peer_groups import groups_by

        table, columns = arguments.peers_by
        options["peers"] = [*options.get("peers", ()), *groups_by(Path(table), names(columns))]
    return options
