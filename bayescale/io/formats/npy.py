"""NumPy's .npy and .npz. Nothing is unpickled."""

import io
import math
import re
import zipfile
from collections.abc import Sequence
from typing import IO

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.files.text import CUT_OUT, members, parsing
from bayescale.io.source import File, Reading, ReadOptions, Volume, Voxels, pick_array

_SIGNATURE = b"\x93NUMPY"


def _load(stream: IO[bytes], name: str, limit: str = "values") -> np.ndarray:
    """An array, once its header shows that it is numeric and of an acceptable size."""
    major, _ = np.lib.format.read_magic(stream)
    header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.kind not in "fiub":
        raise InputError(f"{name} holds {dtype} entries; save a plain array of real numbers.")
    within_limit(limit, math.prod(shape), name, CUT_OUT)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def recognises(file: File) -> bool:
    return file.signature.startswith(_SIGNATURE) or any(name.endswith(".npy") for name in file.members)


def read(file: File, options: ReadOptions) -> Reading:
    with parsing(file.path, "a NumPy file"):
        if not file.members:
            with file.path.open("rb") as stream:
                return Reading({"values": _load(stream, file.name), "name": file.path.stem})
        with zipfile.ZipFile(file.path) as archive:
            names = [info.filename.removesuffix(".npy") for info in members(archive, file.name)]
            name = pick_array(names, options.value, file.name)
            with archive.open(f"{name}.npy") as member:
                return Reading({"values": _load(member, file.name), "name": name})


def recognises_volume(source: Voxels) -> bool:
    return source.signature.startswith(_SIGNATURE)


def read_volume(source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> Volume:
    if sizes := re.search(rb"'shape': \(([\d, ]+)\)", source.signature):
        within_limit("voxels", math.prod(map(int, re.findall(rb"\d+", sizes[1]))), source.name, CUT_OUT)
    return Volume(_load(io.BytesIO(source.load()), source.name, "voxels"))
