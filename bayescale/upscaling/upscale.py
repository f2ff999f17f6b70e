"""`upscale`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError, whole
from bayescale.runtime import working
from bayescale.upscaling.coarse_cells import coarse_conductivities
from bayescale.upscaling.fine_grids import fine_grid
from bayescale.upscaling.results import Upscaled


def _checked_block(block: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    given = shape if block is None else [block] * len(shape) if np.ndim(block) == 0 else list(block)
    if len(given) != len(shape):
        raise InputError(f"The grid is {len(shape)}-D, but block has {len(given)} entries; give one for each axis.")
    sides = tuple(whole("A block's side", side) for side in given)
    if any(side > size for side, size in zip(sides, shape, strict=True)):
        raise InputError(f"The block {sides} is larger than the grid {shape}; count its sides in cells of the grid.")
    within_limit("cells in a block", np.prod(sides, dtype=float), "The grid", "take smaller blocks")
    return sides


def upscale(
    conductivity: Any,
    block: int | Sequence[int] | None = None,
    *,
    widths: Sequence[Any] | None = None,
    executor: Any = None,
    progressbar: bool = True,
) -> Upscaled:
    """Join the cells of a fine grid into blocks, and give each its conductivity along each axis.

    That is the conductivity of the uniform block that would pass the same Darcy flow, with fixed heads on two
    opposite faces and none through the rest.

    Parameters
    ----------
    conductivity
        Or a permeability or a transmissivity: a `Field` on a grid, whose groups are separate fields; an array; or a
        prediction on a grid, each of whose draws is upscaled. A name that begins "ln " marks logarithms.
    block
        How many cells to join along each axis, in the array's order; or one number for all. By default, the whole grid.
    widths
        For uneven cells: an array of their widths along each axis, in place of the spacing.
    executor
        A number of local processes, a `concurrent.futures` executor, or a Dask client. By default, every core.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Upscaled
        Its `k` has the axis of flow first, and its `by_size` follows the cells from the finest to the whole grid.

    Examples
    --------
    >>> import numpy as np
    >>> import bayescale as bs
    >>> layers = bs.Field(np.tile([1.0, 4.0], (8, 4)), axes=("x", "z"))
    >>> bs.upscale(layers, block=(8, 8)).k.to_numpy().ravel().round(6).tolist()
    [2.5, 1.6]
    """
    grid = fine_grid(conductivity, widths)
    shape = grid.k.shape[1:]
    sides = _checked_block(block, shape)
    with working(progressbar):
        k = coarse_conductivities(grid.k, grid.widths, sides, executor)
    empty = np.count_nonzero(np.isnan(k[0]))
    remedy = "Fill the gaps by a prediction, or give impermeable cells a very small conductivity."
    if empty == k[0].size:
        raise InputError(f"Every block has a cell with no value, so none has a flow. {remedy}")
    if empty:
        grid.warnings.append(
            f"{empty:,} of {k[0].size:,} blocks have a cell with no value, and are left empty. {remedy}"
        )
    uneven = [axis.name for axis, size, side in zip(grid.axes, shape, sides, strict=True) if size % side]
    if uneven:
        grid.notes.append(f"The last block along {' and '.join(uneven)} is smaller, since the grid ends there.")
    return Upscaled(k, grid, sides, executor, progressbar)
