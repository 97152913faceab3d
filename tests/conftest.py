import os
import tempfile
from pathlib import Path

import pytest

# Prefect reads these when it is imported: a home of its own, no analytics, and never a user's server.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
os.environ.update(
    PREFECT_HOME=tempfile.mkdtemp(prefix="chargeahead-tests-"),
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and exports, which may not be redistributed and so lies beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared is absent")
    return folder
