"""How large an input may be. `docs/data.md` states the same figures."""

FILE_BYTES = 2**30
ROWS = 5_000_000
COLUMNS = 5_000
SITES = 10_000
LEVELS = 100
FEATURES = 200
"""Numeric covariates, plus the levels after the first of each categorical one."""
MAGNITUDE = 1e14
"""The square of a number much larger would not fit the secure sum."""
TITLE_ROWS = 100
