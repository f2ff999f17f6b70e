"""MATLAB files, from version 5 to 7.3. Vectors are the columns of a table, and a matrix is a grid."""

import io
import math
import re
import subprocess
import sys

import numpy as np
import pandas as pd

from bayescale.data.axes import DefaultNames, axis_named
from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.cells.table import Table
from bayescale.io.files.text import CUT_OUT, parsing
from bayescale.io.grids.arrays import Nodes, placed
from bayescale.io.source import File, Reading, ReadOptions, pick_array
from bayescale.io.tables.matrix import MATRIX_WIDTH

_NUMERIC = re.compile(r"double|single|u?int\d+|logical")
# SciPy's reader can crash the interpreter on a damaged file, so it runs in a process of its own. That process
# sends back the real arrays, and those that are fields of a structure, as an npz archive.
_LOADER = """
import io, sys
import numpy as np
from scipy.io import loadmat

def arrays(name, item):
    if isinstance(item, np.ndarray) and item.dtype.names and item.size == 1:
        for field in item.dtype.names:
            yield from arrays(f"{name}.{field}", item.flat[0][field])
    elif isinstance(item, np.ndarray) and item.dtype.kind in "fiub" and item.size > 1:
        yield name, item

content = loadmat(sys.argv[1], appendmat=False)
found = dict(pair for name in content if name[:2] != "__" for pair in arrays(name, content[name]))
packed = io.BytesIO()
np.savez(packed, np.array(list(found), str), *found.values())
sys.stdout.buffer.write(packed.getvalue())
"""


def recognises(file: File) -> bool:
    return re.match(rb"MATLAB \d\.\d MAT-file", file.signature) is not None


def _version_5(file: File) -> dict[str, np.ndarray]:
    from scipy.io import whosmat

    for name, shape, _ in whosmat(file.path, appendmat=False):
        within_limit("values", math.prod(shape), f"{name} in {file.name}", CUT_OUT)
    child = subprocess.run([sys.executable, "-P", "-c", _LOADER, file.path], capture_output=True, check=False)
    if child.returncode:
        raise ValueError("".join(child.stderr.decode(errors="replace").splitlines()[-1:]) or "it is damaged")
    with np.load(io.BytesIO(child.stdout), allow_pickle=False) as archive:
        return {str(name): archive[f"arr_{k}"] for k, name in enumerate(archive["arr_0"], 1)}


def _version_7_3(file: File) -> dict[str, np.ndarray]:
    """HDF5, with the axes in reverse order."""
    import h5py

    arrays = {}

    def take(path: str, item: h5py.HLObject) -> None:
        kind = np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item()
        real = isinstance(item, h5py.Dataset) and item.dtype.kind in "fiub" and _NUMERIC.fullmatch(kind)
        if real and item.size > 1 and not path.startswith("#") and "MATLAB_empty" not in item.attrs:
            within_limit("values", item.size, f"{path} in {file.name}", CUT_OUT)
            arrays[path.replace("/", ".")] = item[()].T

    with h5py.File(file.path) as content:
        content.visititems(take)
    return arrays


def _axes(grid: np.ndarray, arrays: dict[str, np.ndarray]) -> list[Nodes]:
    """From vectors or meshes named x, y and z. As in meshgrid, rows go with y unless only ndgrid's order fits."""
    named = {name.rpartition(".")[2].lower(): array for name, array in arrays.items() if array is not grid}

    def along(axis: int, name: str) -> Nodes:
        array = named.get(name, np.empty(0))
        if array.shape == grid.shape:
            lines = np.moveaxis(array, axis, 0).reshape(grid.shape[axis], -1)
            array = lines[:, 0] if (lines == lines[:, :1]).all() else np.empty(0)
        return Nodes(axis_named(name), array.astype(float) if array.shape == (grid.shape[axis],) else None)

    def known(axes: list[Nodes]) -> int:
        return sum(axis.positions is not None for axis in axes)

    orders = [[along(k, name) for k, name in enumerate(order[: grid.ndim])] for order in ("yxz", "xyz")]
    best = max(orders, key=known)
    return best if known(best) else orders[1]


def read(file: File, options: ReadOptions) -> Table | Reading:
    with parsing(file.path, "a MATLAB file"):
        loaded = _version_7_3(file) if file.signature.startswith(b"MATLAB 7.3") else _version_5(file)
    arrays = {name: array.squeeze() for name, array in loaded.items()}
    names = list(arrays)
    wanted = options.value
    if wanted is None:
        names = [name for name in names if name.rpartition(".")[2].lower() not in ("x", "y")] or names
        names = [name for name in names if arrays[name].ndim > 1] or names
        if len(names) > 1 and {arrays[name].shape for name in names} == {(arrays[names[0]].size,)}:
            wanted = names[0]  # vectors of one length, among which the table's own rules choose
    name = pick_array(names, wanted, file.name)
    array = arrays[name]
    if array.ndim == 1:
        columns = {key: other.astype(float) for key, other in arrays.items() if other.shape == array.shape}
        return Table(file.name, pd.DataFrame(dict(enumerate(columns.values()))), list(columns), [""] * len(columns))
    if array.ndim > 3:
        raise InputError(f"{name} in {file.name} has {array.ndim} axes; save a part of it with at most three.")
    nodes = _axes(array, arrays)
    reading = placed(array, nodes, options)
    if all(one.positions is None for one in nodes):
        reading.parts["axes"] = DefaultNames(reading.parts["axes"])
    reading.parts["name"] = name
    reading.notes.append(f"Read as MATLAB: {name}, {'×'.join(map(str, array.shape))}.")
    if array.ndim == 2 and array.shape[1] < MATRIX_WIDTH and len(array) > MATRIX_WIDTH * array.shape[1]:
        reading.warnings.append(
            f"{name} is taken for a grid. If its {array.shape[1]} columns are positions and properties, save each "
            "as a vector of its own, and choose one with --value."
        )
    return reading
