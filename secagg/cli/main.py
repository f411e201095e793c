"""The `secagg` command: dispatch, and errors as a sentence and an exit status."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from secagg.cli.completion import complete_if_asked
from secagg.cli.guide import add_guide
from secagg.cli.parser import Parser
from secagg.errors import InputError, RunError
from secagg.storage.version import installed_version

COMMANDS: tuple[str, ...] = (
    "rehearse",
    "check",
    "deploy",
    "parties",
    "simulate",
    "report",
    "audit",
    "completion",
)
"""Modules of this package, each with a `register(commands)` that adds its subcommands."""

BAD_INPUT = 2
UNFINISHED = 3
INTERRUPTED = 130


class _Version(argparse.Action):
    """Unlike argparse's own, it looks the version up only when asked."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(parser.prog, installed_version())
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """The parser for every command."""
    parser: argparse.ArgumentParser = Parser(
        prog="secagg",
        usage="secagg [-h] [--version] COMMAND ...",
        description="Federated treatment effects for hospitals, computed on encrypted sums.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(
        prog="secagg", metavar="COMMAND", required=True, help=argparse.SUPPRESS
    )
    for name in COMMANDS:
        import_module(f"secagg.cli.{name}").register(commands)
    add_guide(parser, commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # gRPC would print its own account of every failed connection beside ours.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # The matrices are small, so threads only add overhead, and they make sums vary by machine.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # A name that the terminal cannot show must not cost a finished run its summary.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = build_parser()
    complete_if_asked(parser)
    arguments = parser.parse_args(sys.argv[1:] if argv is None else argv)
    # Imports and results make many objects and few cycles, so collecting often is wasted time.
    gc.set_threshold(100_000)
    # Nor is there any use in collecting on the way out.
    atexit.register(gc.freeze)
    try:
        return int(arguments.handler(arguments))
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except RunError as error:
        return _fail(str(error), UNFINISHED)
    except BrokenPipeError:
        # Whoever read the output has left, as `head` does. Python's last flush must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return UNFINISHED
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        return _fail(f"{error.strerror or error}{where}. Check the path and the disk.", UNFINISHED)
    except KeyboardInterrupt:
        return _fail("Interrupted.", INTERRUPTED)


def _fail(message: str, status: int) -> int:
    print(f"secagg: {message}", file=sys.stderr)
    return status
