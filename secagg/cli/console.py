"""What commands print while they work. It all goes to stderr; results go to stdout."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from secagg.api.progress import showing_progress

if TYPE_CHECKING:
    from secagg.study.definition import Study

__all__ = ["note", "show", "showing_progress", "warn_of_exposure"]


def note(text: str) -> None:
    """Something that the operator should know."""
    print(f"Note: {text}", file=sys.stderr)


def show(lines: Iterable[str]) -> int:
    """Print, and give the exit status 0. Other people's text must not redraw the terminal."""
    for line in lines:
        print("".join(char if char.isprintable() else ascii(char)[1:-1] for char in line))
    return 0


def warn_of_exposure(study: "Study") -> None:
    """Say plainly how a study breaks the promise, if it does."""
    for exposure in study.exposures():
        print(f"Warning: {exposure}.", file=sys.stderr)
