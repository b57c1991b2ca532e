"""Sizes past which a request is refused at once, since it would fill memory or never end.

docs/reference.md lists them. Each lies far beyond what an analysis needs.
"""

MAX_PERIODS = 500
MAX_EFFECTS = 3000
MAX_LEVELS = 1000  # of a category with an indicator for each; one with more must be named in `categorical`
MANY_LEVELS = 100  # a category with more is an id: its labels are never shown, and shrunken means beat indicators
MAX_SUBGROUPS = 30
MAX_FOLDS = 10_000
MAX_REPEATS = 10_000
MAX_PREDICTIONS = 2 * 10**9  # rows times repeats
MAX_ALLOCATIONS = 10**7  # tried in one randomization test
MAX_REPLICATES = 10**6
MAX_WORKERS = 10_000
MAX_SIMULATED_ROWS = 10**8
MAX_PLANNED_NUMBERS = 2 * 10**7  # in planning: clusters times periods squared, and clusters times candidates
MAX_CELLS = 10**9  # rows times columns of a file that states them

ALWAYS_UNPACKED = 2**30  # bytes
MAX_COMPRESSION = 100  # beyond those, how many times its own size a file may unpack to


def unpacked_limit(packed_bytes: int) -> int:
    """The most bytes that a compressed file of this size may hold."""
    return max(ALWAYS_UNPACKED, MAX_COMPRESSION * packed_bytes)
