"""An argument parser that names a slip, and offers what was probably meant."""

import argparse
import difflib
import sys
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn

from sites.text import suggestion


class _Formatter(argparse.HelpFormatter):
    """Wraps a sentence, and leaves text that has its own lines as it is."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        if "\n" in text:
            return textwrap.indent(text, indent)
        return super()._fill_text(text, width, indent)


class Parser(argparse.ArgumentParser):
    """Each command's parser is one too, since argparse makes them of its parent's class."""

    def __init__(self, **settings: Any) -> None:
        settings.setdefault("formatter_class", _Formatter)
        super().__init__(**settings)
        self._typed: list[str] = []

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """A command refuses what is left over, since only it knows its own flags."""
        self._typed = list(args or ())
        found, left = super().parse_known_args(args, namespace)
        if left:
            self.error(f"unrecognized arguments: {' '.join(left)}")
        return found, left

    def error(self, message: str) -> NoReturn:
        """A mistyped flag also shows as a missing one, or as a stray value. It is the cause."""
        if not self._typed:
            self.print_help(sys.stderr)
        if not message.startswith("argument") and (flag := next(self._unknown_flags(), None)):
            message = f"unrecognized flag {flag!r}. {self._nearest(flag)}".strip()
        self.exit(2, f"{self.prog}: error: {message}\nSee `{self.prog} --help`.\n")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            offer = suggestion(str(value), map(str, action.choices))
            raise argparse.ArgumentError(action, f"invalid choice: {value!r}. {offer}")

    def _unknown_flags(self) -> Iterator[str]:
        for word in self._typed:
            flag = word.partition("=")[0]
            if word == "--" or (self._subparsers and not word.startswith("-")):
                return
            dashed = flag.startswith("-") and flag.lstrip("-")[:1].isalpha()
            if dashed and not any(known.startswith(flag) for known in self._flags()):
                yield flag

    def _nearest(self, flag: str) -> str:
        # Every flag has the dashes in common, which would make any two look alike.
        names = {known.lstrip("-"): known for known in self._flags()}
        near = difflib.get_close_matches(flag.lstrip("-").lower(), names, n=1)
        return f"Did you mean {names[near[0]]!r}?" if near else ""

    def _flags(self) -> Iterable[str]:
        return self._option_string_actions
