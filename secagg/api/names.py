"""Sites are named by text, and a DataFrame's may be numbers."""

from numbers import Real
from typing import Any

Name = str | float


def as_name(name: Any) -> Any:
    """A number as the reader names its site, such as "2.5" or "7". Anything else stays."""
    number = isinstance(name, Real) and not isinstance(name, bool)
    return str(name).removesuffix(".0") if number else name
