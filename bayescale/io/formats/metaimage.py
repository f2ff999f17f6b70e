"""MetaImage: a text header, with the voxels in a file beside it (.mhd) or after it (.mha)."""

import math
import re
import zlib
from collections.abc import Sequence

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.source import Volume, Voxels

_HEADER = re.compile(rb".*?^[ \t]*ElementDataFile[ \t]*=[^\n]*(\n|\Z)", re.DOTALL | re.MULTILINE)
_TYPES = {"CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4"}
_TYPES |= {"LONG": "i4", "ULONG": "u4", "FLOAT": "f4", "DOUBLE": "f8"}
_AXES = "x is the last and slowest axis of the header's DimSize, and z is the first"


def recognises_volume(source: Voxels) -> bool:
    has_entry = re.search(rb"(?m)^[ \t]*(ObjectType|NDims)[ \t]*=", source.signature) is not None
    return has_entry or source.name.lower().endswith((".mhd", ".mha"))


def _is_true(entries: dict[str, str], *keys: str) -> bool:
    return any(entries.get(key, "").lower() == "true" for key in keys)


def read_volume(source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> Volume:
    content = source.load()
    header = _HEADER.match(content)
    entries = dict(re.findall(r"(?m)^\W*(\w+)[ \t]*=[ \t]*(.*?)\s*$", header[0].decode() if header else ""))
    sizes = [int(size) for size in reversed(entries.get("DimSize", "").split())]
    kind = _TYPES.get(entries.get("ElementType", "").removeprefix("MET_"))
    if header is None or len(sizes) != 3 or kind is None or entries.get("ElementNumberOfChannels", "1") != "1":
        raise InputError(
            f"{source.name} needs a DimSize of three sizes, a numeric ElementType of one channel, and an "
            "ElementDataFile; correct it, or give the raw file with --shape."
        )
    if shape is not None and list(shape) != sizes:
        raise InputError(f"{source.name} gives its own size, {'×'.join(map(str, sizes))}; leave out --shape.")
    within_limit("voxels", math.prod(sizes), source.name, "crop it")
    order = ">" if _is_true(entries, "BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
    dtype = np.dtype(order + kind)
    length = math.prod(sizes) * dtype.itemsize
    place = entries["ElementDataFile"]
    voxels = content[header.end() :] if place.upper() == "LOCAL" else source.beside(place).load()
    if _is_true(entries, "CompressedData"):
        voxels = zlib.decompressobj().decompress(voxels, length + 1)
    skipped = int(entries.get("HeaderSize", 0))
    voxels = voxels[-length:] if skipped < 0 else voxels[skipped:]  # −1 means that the voxels end the file
    if len(voxels) != length:
        raise InputError(
            f"{source.name} describes {length:,} bytes of voxels, but there are {len(voxels):,}; copy it again."
        )
    spacing = entries.get("ElementSpacing", entries.get("ElementSize", ""))
    sides = tuple(float(side) for side in reversed(spacing.split()))
    labels = np.frombuffer(voxels, dtype).reshape(sizes)
    return Volume(labels, _AXES, sides, sets_scale=len(sides) == 3 and set(sides) != {1})  # 1 is the format's default
