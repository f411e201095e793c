import pytest

from secagg.testing import Party
from tests.launch.deployment.forked import spawn


@pytest.fixture(autouse=True, scope="package")
def forked_parties():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Party, "_spawn", spawn)
        yield
