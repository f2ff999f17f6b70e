"""Python's garbage collector, held back while many lasting objects are made."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Importing JAX and SciPy makes some 300,000 objects. At Python's default of 700 allocations between collections,
# searching them again and again takes a second of an import, or of a report.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Afterwards the setting is the user's again. Of several threads, only the one that changed it puts it back."""
    allocations, *of_older = gc.get_threshold()
    if not 0 < allocations < _ALLOCATIONS_BETWEEN_COLLECTIONS:
        yield
        return
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS, *of_older)
    try:
        yield
    finally:
        gc.set_threshold(allocations, *of_older)
