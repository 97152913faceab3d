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
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
    PREFECT_SERVER_LOGGING_LEVEL="CRITICAL",
    OMP_NUM_THREADS="1",
)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and exports, which may not be redistributed and so lies beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared is absent")
    return folder


@pytest.fixture(scope="session")
def prefect_api():
    """One Prefect server on loopback for all tests of this process. Flows that a test calls use it; so do commands
    that are given `PREFECT_API_URL`. Tests that take it share one xdist worker, so that only one server starts."""
    from prefect.settings import get_current_settings
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=180):
        yield get_current_settings().api.url


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "prefect_api" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("prefect"))
