"""`secagg completion`, and answering the shell when Tab is pressed."""

import argparse
import os
from typing import Any


def register(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "completion",
        help="print the script that makes Tab complete commands and flags",
        description="Print the script that makes Tab complete commands, flags and their choices. "
        "Add it to your shell's start-up file.",
    )
    parser.add_argument("shell", choices=("bash", "zsh", "fish", "powershell"))
    parser.set_defaults(handler=_print_script)


def complete_if_asked(parser: argparse.ArgumentParser) -> None:
    """If the shell's script started this process, give it the completions and exit."""
    if "_ARGCOMPLETE" in os.environ:
        from argcomplete import autocomplete

        autocomplete(parser, always_complete_options=False)


def _print_script(arguments: argparse.Namespace) -> int:
    from argcomplete import shellcode

    print(shellcode(["secagg"], shell=arguments.shell))
    return 0
