from tests.forked import forked_processes  # noqa: F401
