"""Voxels as text: a number for each, with the last index fastest."""

import math
import re
from collections.abc import Sequence

from bayescale.data.limits import within_limit
from bayescale.errors import InputError, whole
from bayescale.io.cells.rows import parse_numbers
from bayescale.io.files.text import CUT_OUT, decode
from bayescale.io.source import Volume, Voxels

#: Printable characters, with a digit and a separator. Raw voxels may be the bytes "0" and "1", but have no separator.
_TEXT = re.compile(rb"(?=.*\d)(?=.*[\s,;])(\xef\xbb\xbf)?[ -~\t\r\n]+|\xff\xfe([ -~\t\r\n]\0)+", re.DOTALL)


def recognises_volume(source: Voxels) -> bool:
    return _TEXT.fullmatch(source.signature) is not None


def read_volume(source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> Volume:
    name = source.name
    within_limit("bytes", source.size, name, CUT_OUT)
    labels = parse_numbers(re.sub("[,;]", " ", decode(source.load(), name)), name)
    side = round(len(labels) ** (1 / 3))
    sizes = [side] * 3 if shape is None else [whole("Each size in shape", size) for size in shape]
    if len(sizes) != 3 or math.prod(sizes) != len(labels):
        raise InputError(
            f"{name} has {len(labels):,} numbers, which is not that volume; give its three sizes with --shape."
        )
    if shape is None:
        warnings.append(f"{name} is assumed to be a cube of {side} voxels a side; if not, give --shape.")
    return Volume(labels.reshape(sizes))
