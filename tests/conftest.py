import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Waiting ranks then sleep. By default they spin, and starve the rank that they are waiting for.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

# As the command line does: compiling and importing make many objects, and little garbage.
gc.set_threshold(50_000)

SHARED = Path(__file__).resolve().parents[2] / "shared"


def outside_folder(variable, default):
    folder = Path(os.environ.get(variable, default))
    if not folder.is_dir():
        pytest.skip(f"no folder {folder}: set {variable}")
    return folder


@pytest.fixture(scope="session")
def shared_data():
    """Measured data, logger files and meshes made by other people."""
    return outside_folder("PF_FEM_DATA", SHARED / "data")


@pytest.fixture(scope="session")
def shared():
    """The folder that holds the reference cases and their independent solutions."""
    return outside_folder("PF_FEM_SHARED", SHARED)
