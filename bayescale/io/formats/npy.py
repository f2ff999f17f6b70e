"""NumPy's .npy and .npz. Nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Sequence
from typing import IO

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.source import File, Parts, ReadOptions, pick_array
from bayescale.io.text import members, parsing

_SIGNATURE = b"\x93NUMPY"


def _load(stream: IO[bytes], name: str, limit: str = "values") -> np.ndarray:
    """An array, once its header shows that it is numeric and of an acceptable size."""
    major, _ = np.lib.format.read_magic(stream)
    header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.kind not in "fiub":
        raise InputError(f"{name} holds {dtype} entries; save a plain array of real numbers.")
    within_limit(limit, math.prod(shape), name, "cut out the part that you need")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def recognises(file: File) -> bool:
    return file.signature.startswith(_SIGNATURE) or file.path.suffix.lower() in (".npy", ".npz")


def read(file: File, options: ReadOptions) -> Parts:
    with parsing(file.path, "a NumPy file"):
        if not zipfile.is_zipfile(file.path):
            with file.path.open("rb") as stream:
                return {"values": _load(stream, file.name), "name": file.path.stem}
        with zipfile.ZipFile(file.path) as archive:
            names = [info.filename.removesuffix(".npy") for info in members(archive, file.name)]
            name = pick_array(names, options.value, file.name)
            with archive.open(f"{name}.npy") as member:
                return {"values": _load(member, file.name), "name": name}


def recognises_volume(content: bytes, name: str) -> bool:
    return content.startswith(_SIGNATURE)


def read_volume(content: bytes, name: str, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
    return _load(io.BytesIO(content), name, "voxels")
