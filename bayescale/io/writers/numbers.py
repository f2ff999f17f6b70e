"""Numbers as text, in pieces that keep memory small."""

from collections.abc import Iterable, Iterator
from typing import TextIO

import numpy as np

from bayescale.runtime import progress

VALUE = "%.7g"  #: all that single precision holds
POSITION = "%.12g"  #: a hundredth of a millimetre in a northing
_CHUNK_VALUES = 500_000


def words(numbers: Iterable[float]) -> str:
    return " ".join(POSITION % number for number in numbers)


def chunks(rows: int, width: int) -> Iterator[np.ndarray]:
    """The numbers of the rows, a piece at a time."""
    size = _CHUNK_VALUES // width + 1
    with progress("Writing", rows) as advance:
        for start in range(0, rows, size):
            yield np.arange(start, min(start + size, rows))
            advance(size)


def write_rows(stream: TextIO, rows: np.ndarray, form: str = VALUE) -> None:
    line = " ".join([form] * rows.shape[1]) + "\n"
    stream.write(line * len(rows) % tuple(rows.ravel().tolist()))


def write_table(stream: TextIO, table: np.ndarray, form: str = VALUE) -> None:
    for rows in chunks(*table.shape):
        write_rows(stream, table[rows], form)
