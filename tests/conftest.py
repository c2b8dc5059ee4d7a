import os
from pathlib import Path

from hypothesis import settings

# Kept between runs, and apart from the user's own cache.
os.environ.setdefault("TAMIS_CACHE_DIR", str(Path(__file__).parent.parent / ".pytest_cache" / "kernels"))
# Two test files run at once, so ranks that wait must not hold a core.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
