"""Filtering on a ring too long for the cache, by short transforms along the two axes of a table (Bailey, 1990)."""

import numpy as np
from scipy import fft

#: From about this many cells, one transform of the whole ring waits on memory, and takes twice as long.
LONG_RING = 2**18
_MOST_ROWS = 256


class LongRing:
    """`transfer` is the filter's real transform, on a ring of `size`."""

    def __init__(self, transfer: np.ndarray, size: int) -> None:
        self._rows = max(rows for rows in range(1, _MOST_ROWS + 1) if size % rows == 0)
        row, column = np.ogrid[: self._rows // 2 + 1, : size // self._rows]
        self._twiddles = np.exp(-2j * np.pi / size * (row * column))
        self._inverse_twiddles = self._twiddles.conj()
        frequency = row + self._rows * column
        self._transfer = transfer[np.minimum(frequency, size - frequency)]
        np.conjugate(self._transfer, out=self._transfer, where=2 * frequency > size)

    def filtered(self, values: np.ndarray) -> np.ndarray:
        """`values` is shaped (count, size)."""
        table = fft.rfft(values.reshape(len(values), self._rows, -1), axis=1)
        table *= self._twiddles
        table = fft.fft(table, overwrite_x=True)
        table *= self._transfer
        table = fft.ifft(table, overwrite_x=True)
        table *= self._inverse_twiddles
        return np.asarray(fft.irfft(table, self._rows, axis=1, overwrite_x=True)).reshape(values.shape)
