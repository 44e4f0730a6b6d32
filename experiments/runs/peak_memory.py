"""How much memory this process has needed."""

import resource
import sys


def peak_memory_gb() -> float:
    """The most that was resident at once."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)
