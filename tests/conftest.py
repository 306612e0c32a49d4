import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the test processes share the cores
    os.environ.setdefault(name, "1")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Shared by the parallel test processes, and by nothing else."""
    base = tmp_path_factory.getbasetemp()
    os.environ["STOCHPOP_CACHE_DIR"] = str(
        (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    )
    os.environ["STOCHPOP_DEBUG"] = "1"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
