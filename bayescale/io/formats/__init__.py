"""One module for each file format. A file goes to the first that recognises it."""

from pathlib import Path

from bayescale.io.cells.table import Table
from bayescale.io.files.text import existing_file
from bayescale.io.formats import (
    delimited,
    esri,
    gef,
    geoeas,
    grdecl,
    las,
    matlab,
    metaimage,
    netcdf,
    npy,
    raw,
    surfer,
    tiff,
    unread,
    voxel_text,
    xlsx,
)
from bayescale.io.source import File, Format, Reading, ReadOptions, VolumeFormat

#: The binary formats come first, because asking for a file's text refuses one that has none.
FORMATS: tuple[Format, ...] = (
    npy,
    matlab,
    netcdf,
    tiff,
    xlsx,
    unread,
    las,
    gef,
    esri,
    surfer,
    geoeas,
    grdecl,
    delimited,
)
VOLUME_FORMATS: tuple[VolumeFormat, ...] = (npy, tiff, metaimage, voxel_text, raw)


def open_file(source: str | Path, options: ReadOptions) -> Table | Reading:
    file = File(existing_file(source), options.encoding)
    reader = next(reader for reader in FORMATS if reader.recognises(file))
    return reader.read(file, options)
