from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Workers must agree on ids, and the bytes of an archive hold the time that it was made."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the third-party data in ../shared is not here")
    return SHARED
