"""Conductivities as external arrays of MODFLOW 6: a text file for each layer, as flopy and PEST's tools take them."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayescale.data.units import factor
from bayescale.errors import InputError
from bayescale.io.files.output import replacing, write_text
from bayescale.io.writers.numbers import write_rows
from bayescale.runtime import progress
from bayescale.spelling import one_line

#: Of the NPF package: along the rows, along the columns, and upward.
ARRAYS = ("k", "k22", "k33")
GRIDDATA = "griddata.txt"
#: A unit of speed, alone or at the end of a name: m/s, ft per day, m d-1.
_SPEED = re.compile(
    r"(?:^|[\W_])(?P<length>[a-z]+)(?:\s*/\s*|[ _]per[ _]|[ ._](?=[a-z]+\^?-1))(?P<time>[a-z]+)(?:\^?-1)?\W*$"
)


class ModelArrays(NamedTuple):
    """What a model expects of its arrays."""

    is_active: np.ndarray  #: (layers, cells of a layer)
    length_unit: str  #: empty if it names none
    time_unit: str


def to_model_unit(model: ModelArrays, name: str, unit: str) -> tuple[float | None, str]:
    """What conductivities are multiplied by, if that is known; and a sentence on it."""
    found = _SPEED.search((unit or name).lower())
    own = (found["length"], found["time"]) if found else ("", "")
    if None in (factor(own[0], "m"), factor(own[1], "s")):
        said = f"are in {unit}, which is no length over a time" if unit else "name no unit"
        return None, f"The values {said}, so the arrays for MODFLOW are not converted; see that they suit the model."
    length, time = factor(own[0], model.length_unit), factor(own[1], model.time_unit)
    if length is None or time is None:
        return None, (
            f"The arrays for MODFLOW are in {'/'.join(own)}, as the data are. To have them converted, give a model "
            "that names its length_units and its time_units."
        )
    wanted = f"{model.length_unit}/{model.time_unit.lower().removesuffix('s')}"
    return length / time, f"The arrays for MODFLOW are in the model's {wanted}, from the data's {'/'.join(own)}."


def _file_name(array: str, layer: int, is_layered: bool) -> str:
    return f"{array}_layer{layer + 1}.txt" if is_layered else f"{array}.txt"


def array_files(folder: Path, draws: int, layers: int | None) -> list[Path]:
    """By draw, array and layer. With no `layers`, one file stands for each of the model's."""
    names = [_file_name(array, layer, layers is not None) for array in ARRAYS for layer in range(layers or 1)]
    return [folder / f"draw_{draw:0{len(str(draws - 1))}}" / name for draw in range(draws) for name in names]


def _griddata(layers: int, is_layered: bool, about: str) -> str:
    lines = [
        f"# {one_line(about)}",
        "# These lines go in the GRIDDATA block of the NPF package, beside one draw's files.",
    ]
    for array in ARRAYS:
        lines.append(f"  {array} LAYERED")
        lines += [f"    OPEN/CLOSE {_file_name(array, layer, is_layered)}" for layer in range(layers)]
    return "\n".join([*lines, ""])


def write_arrays(
    folder: Path, model: ModelArrays, values: np.ndarray, is_layered: bool, to_unit: float, about: str
) -> None:
    """`values` are shaped (draws, arrays, layers, rows, columns). A vertex grid has one column."""
    is_active = model.is_active if is_layered else model.is_active.any(0)
    first = values[0, 0].reshape(is_active.shape)
    if count := np.count_nonzero(is_active & np.isnan(first)):
        raise InputError(
            f"{count:,} active cell(s) are empty, and MODFLOW needs a value in each; leave out max_distance, give the "
            "covariates there, or make those cells inactive."
        )
    if any(np.nanmin(draw) <= 0 for draw in values):
        raise InputError("Some draws are 0 or less, which MODFLOW refuses; fit the data with --transform log.")
    paths = iter(array_files(folder, len(values), len(model.is_active) if is_layered else None))
    with progress("Writing the arrays", len(values)) as advance:
        for draw in values:
            # PEST takes the logarithm of every entry, so an inactive cell is given a usual value.
            filled = np.where(np.isnan(draw), np.nanmedian(draw), draw).astype(float) * to_unit
            for layer in filled.reshape(-1, *filled.shape[-2:]):
                with replacing(next(paths)) as temporary, temporary.open("w", encoding="ascii") as stream:
                    write_rows(stream, layer, "%.6e")
            advance(1)
    write_text(folder / GRIDDATA, _griddata(len(model.is_active), is_layered, about))
