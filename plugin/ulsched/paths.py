"""Where ulsched finds its C++ sources and keeps what it builds."""

import os
from pathlib import Path

from platformdirs import user_cache_path

PACKAGE_DIR = Path(__file__).resolve().parent


def cache_dir() -> Path:
    """Return the folder for compiled kernels and C++ builds. It is safe to delete."""
    return Path(os.environ.get("ULSCHED_CACHE") or user_cache_path("ulsched"))


def source_root() -> Path:
    """Return the folder that holds proto/, plugin/hook/, ns3_patches/ and srsran_adapter/."""
    shipped = PACKAGE_DIR / "_sources"
    return shipped if shipped.is_dir() else PACKAGE_DIR.parents[1]
