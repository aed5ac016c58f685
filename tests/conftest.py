import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Hundreds of tests start the command, and each would otherwise compile its source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values, which is not part of the project."""
    folder = Path(os.environ.get("DCEP_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "benchmark").is_dir():
        pytest.skip("the benchmark data is absent: put it in ../shared, or name its folder in DCEP_SHARED")
    return folder
