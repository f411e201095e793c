"""Results to report on. Each is computed once; a test that changes one must copy it."""

import pytest

from secagg import Results
from tests.forked import forked_processes  # noqa: F401
from tests.report.studies import awkward_study, study


@pytest.fixture(scope="session")
def network() -> Results:
    """Twelve hospitals in turn, with a binary and a numeric outcome, and attributes."""
    return study(attributes=True)


@pytest.fixture(scope="session")
def awkward() -> Results:
    return awkward_study()


@pytest.fixture(scope="session")
def awkward_folder(awkward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    awkward.save(folder, hospital="$x^2$ and $\\frac")
    return folder
