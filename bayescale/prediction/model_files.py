"""A prediction on the grid of a MODFLOW 6 model, as that model's external arrays."""

from pathlib import Path

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.writers.modflow import ARRAYS, GRIDDATA, ModelArrays, array_files, to_model_unit, write_arrays
from bayescale.prediction.drawn import Drawn
from bayescale.prediction.labels import FLOW_AXIS


def model_files(
    folder: Path, model: ModelArrays | None, draws: int, layers: int | None, are_logarithms: bool
) -> list[Path]:
    """Those that would be written. Every check that needs no draws is made here."""
    if model is None:
        raise InputError("Arrays for MODFLOW are on a model's own grid; predict on one, as with --at mfsim.nam.")
    if are_logarithms:
        raise InputError("MODFLOW takes no logarithms; leave out --no-back-transform (back_transform=False).")
    within_limit("files", draws * len(ARRAYS) * (layers or 1), "The folder of arrays", "ask for fewer draws")
    return [folder / GRIDDATA, *array_files(folder, draws, layers)]


def write_for_model(folder: Path, drawn: Drawn) -> list[str]:
    """Gives what the user should know of the files. Without a flow's directions, the three arrays are the same."""
    assert drawn.model is not None
    draws = drawn.draws
    factor, about = to_model_unit(drawn.model, draws.long_name, draws.attrs.get("units", ""))
    shape = draws.sizes.get("layer", 1), -1, draws.sizes.get("column", 1)
    values = draws.to_numpy().reshape(len(draws), draws.sizes.get(FLOW_AXIS, 1), *shape)
    values = np.broadcast_to(values, (len(draws), len(ARRAYS), *values.shape[2:]))
    write_arrays(folder, drawn.model, values, "layer" in draws.dims, factor or 1.0, about)
    return [about] if factor is None else []
